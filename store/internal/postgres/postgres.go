// Package postgres is a store's tables in PostgreSQL: its keys and values, the feed by which replicas follow
// each other's commits, their locks, and spent nonces.
//
// Start with [Open]. Only a [Session] that holds the write lock commits, and no transaction that writes
// spans two round trips. So a replica that stops can block the others only by its locks, and those are taken from it.
package postgres

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// ErrUnavailable matches every failure to get an answer from the database.
var ErrUnavailable = errors.New("the database cannot be used")

const (
	// readTimeout bounds a round trip that a verdict waits for, and writeTimeout any other.
	readTimeout, writeTimeout = 3 * time.Second, time.Minute
	// minConnections has room for each batcher, both locks and the housekeeping.
	minConnections = 8
)

// DB is safe for concurrent use.
type DB struct {
	pool    *pgxpool.Pool
	secrets []string

	ctx   context.Context // ends at Close
	stop  context.CancelFunc
	tasks sync.WaitGroup

	reads  *Batcher[string, entry]
	spends *Batcher[spendRequest, error]
	nonces nonceTables
}

// Open makes no connection yet; [DB.Prepare] comes next. No error of this package has the URL's password.
func Open(address string) (*DB, error) {
	config, err := parse(address)
	if err != nil {
		return nil, err
	}
	db := &DB{}
	if password := config.ConnConfig.Password; password != "" {
		db.secrets = []string{password, url.QueryEscape(password), url.PathEscape(password)}
	}
	db.ctx, db.stop = context.WithCancel(context.Background())
	if db.pool, err = pgxpool.NewWithConfig(db.ctx, config); err != nil {
		db.stop()
		return nil, db.redact(err)
	}
	db.reads, db.spends = NewBatcher(db.readBatch), NewBatcher(db.spendBatch)
	db.tasks.Go(db.prunePeriodically)
	return db, nil
}

func parse(address string) (*pgxpool.Config, error) {
	scheme, rest, _ := strings.Cut(address, "://")
	if scheme != "postgres" && scheme != "postgresql" {
		return nil, errors.New("the setting store.url must begin with postgres://")
	}
	// Such a password would be read as a host or a database, whose names are in errors.
	if end := strings.IndexAny(rest, "/?#"); end >= 0 && strings.Contains(rest[end:], "@") || strings.Count(rest, "@") > 1 {
		return nil, errors.New(`the setting store.url is ambiguous; write "@", "/", "?" and "#" in a password or a parameter as %40, %2F, %3F and %23`)
	}
	config, err := pgxpool.ParseConfig(address)
	if err != nil { // its text may quote the URL
		return nil, errors.New("the setting store.url is not a URL such as postgres://USER:PASSWORD@HOST/DATABASE, or a parameter of it is wrong or names a file that cannot be read")
	}
	if strings.Contains(config.ConnConfig.User, ":") {
		return nil, errors.New("in the setting store.url, the colon between the user and the password must not be escaped")
	}
	config.MaxConns = max(config.MaxConns, minConnections)
	config.PingTimeout = time.Second
	connection := config.ConnConfig
	if connection.ConnectTimeout == 0 {
		connection.ConnectTimeout = readTimeout
	}
	// A standby lags, and so could miss a revocation.
	connection.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	connection.AfterConnect = func(ctx context.Context, c *pgconn.PgConn) error {
		return c.Exec(ctx, `SET default_transaction_isolation = 'read committed';
			SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';
			SELECT set_config('application_name', 'cacaonode', false) WHERE current_setting('application_name') = ''`).Close()
	}
	return config, nil
}

// redact keeps only the text of a cause, so that nothing can reach the URL through it.
func (db *DB) redact(cause error) error {
	if cause == nil {
		return nil
	}
	text := strings.Join(strings.Fields(cause.Error()), " ")
	for _, secret := range db.secrets {
		text = strings.ReplaceAll(text, secret, "…")
	}
	return fmt.Errorf("%w: %s", ErrUnavailable, text)
}

// withRetry runs a read. It tries again if a connection had ended, as all have after a restart of the server.
func (db *DB) withRetry(read func(ctx context.Context) error) error {
	ctx, cancel := context.WithTimeout(db.ctx, readTimeout)
	defer cancel()
	err := read(ctx)
	if db.resetPoolIfBroken(err) && ctx.Err() == nil {
		err = read(ctx)
	}
	return db.redact(err)
}

// resetPoolIfBroken closes them all if an error may be one's fault, since the others have likely gone too.
func (db *DB) resetPoolIfBroken(err error) bool {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); err == nil || ok && refusal.SeverityUnlocalized == "ERROR" {
		return false
	}
	db.pool.Reset()
	return true
}

// Size returns the bytes that the tables take, or zero if that cannot be known.
func (db *DB) Size() (bytes int64) {
	ctx, cancel := context.WithTimeout(db.ctx, time.Second)
	defer cancel()
	_ = db.pool.QueryRow(ctx, `SELECT pg_total_relation_size('cacaonode_entries') + pg_total_relation_size('cacaonode_feed')
		+ pg_total_relation_size('cacaonode_nonces')`).Scan(&bytes)
	return bytes
}

// Close ends whatever is waiting for the database. It waits only briefly for a server that is silent.
func (db *DB) Close() error {
	db.stop()
	db.tasks.Wait()
	closed := make(chan struct{})
	go func() {
		db.pool.Close()
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(time.Second):
	}
	return nil
}
