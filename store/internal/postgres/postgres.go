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
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
)

// ErrUnavailable matches every failure to get an answer from the database.
var ErrUnavailable = errors.New("the database cannot be used")

// readTimeout bounds a round trip that a verdict waits for, and writeTimeout any other.
const readTimeout, writeTimeout = 3 * time.Second, time.Minute

// DB is safe for concurrent use.
type DB struct {
	pool    *pgxpool.Pool
	secrets []string

	server         atomic.Pointer[string] // tells apart the server that was reached last
	isBehindPooler atomic.Bool
	identity       string // set by Prepare

	checked atomic.Pointer[checkedState] // what Head may confirm, or nil

	ctx   context.Context // ends at Close
	stop  context.CancelFunc
	tasks sync.WaitGroup

	reads  *Batcher[string, entry]
	spends *Batcher[spendRequest, error]
	nonces nonceTables

	nonceEra    atomic.Pointer[string] // nil before the first head is read
	latestSpent atomic.Int64           // the latest date of a nonce that this replica has accepted
}

// Open waits for no connection; [DB.Prepare] comes next. No error of this package has the URL's password.
func Open(address string) (*DB, error) {
	config, err := parse(address)
	if err != nil {
		return nil, err
	}
	db := &DB{}
	if password := config.ConnConfig.Password; password != "" {
		db.secrets = []string{password, url.QueryEscape(password), url.PathEscape(password)}
	}
	db.configurePool(config)
	db.ctx, db.stop = context.WithCancel(context.Background())
	if db.pool, err = pgxpool.NewWithConfig(db.ctx, config); err != nil {
		db.stop()
		return nil, db.redact(err)
	}
	db.reads, db.spends = NewBatcher(db.readBatch), NewBatcher(db.spendBatch)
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

// keepHouse does what can wait. Whatever fails is tried again the next time.
func (db *DB) keepHouse() {
	const interval = 10 * time.Second
	for ticks := time.Tick(interval); ; {
		select {
		case <-ticks:
		case <-db.ctx.Done():
			return
		}
		if _, err := db.Head(); err != nil {
			continue // the tables may be another store's, or half restored
		}
		_ = db.withRetry(allowPublication)
		_ = db.PruneNonces()
	}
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
