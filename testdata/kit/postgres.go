package kit

import (
	"context"
	"crypto/rand"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
)

// Database returns the URL of an empty schema on the PostgreSQL server that TEST_POSTGRES names, or "" if
// that is not set. A test that passes it on as store.url thus runs on either engine.
func Database(t testing.TB) string {
	server := os.Getenv("TEST_POSTGRES")
	if server == "" {
		return ""
	}
	schema, address := "test_"+strings.ToLower(rand.Text()), Must(url.Parse(server))
	SQL(server, "CREATE SCHEMA "+schema)
	t.Cleanup(func() { SQL(server, "DROP SCHEMA "+schema+" CASCADE") })
	query := address.Query()
	query.Set("search_path", schema)
	address.RawQuery = query.Encode()
	return address.String()
}

// SharedDatabase is Database for a test that makes no sense without one, and so is skipped.
func SharedDatabase(t testing.TB) string {
	address := Database(t)
	if address == "" {
		t.Skip("TEST_POSTGRES is not set; run the test through .ci/postgres")
	}
	return address
}

// SQL runs statements as a database's administrator would.
func SQL(address, statements string) {
	connection := Must(pgx.Connect(context.Background(), address))
	Must(connection.Exec(context.Background(), statements))
	Must(0, connection.Close(context.Background()))
}

// Select runs a query that gives one value, and returns that as text.
func Select(address, query string) string {
	connection := Must(pgx.Connect(context.Background(), address))
	results := Must(connection.PgConn().Exec(context.Background(), query).ReadAll())
	Must(0, connection.Close(context.Background()))
	return string(results[0].Rows[0][0])
}
