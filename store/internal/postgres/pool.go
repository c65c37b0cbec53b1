package postgres

// Connections are pooled, and nothing is set on one for longer than a transaction. So it does not matter whether a
// pooler gives each transaction another session, and a reload of the server's settings changes nothing under way.

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// leastOpen lets a replica write, which takes two connections, while the server refuses new ones.
	leastOpen = 2
	// leastAllowed has room for each batcher, both locks and the housekeeping.
	leastAllowed = 8
)

// What is noted on each connection.
const serverNote, preparesNote = "server", "prepares"

func (db *DB) configurePool(config *pgxpool.Config) {
	config.MinConns = max(config.MinConns, leastOpen)
	config.MaxConns = max(config.MaxConns, leastAllowed)
	config.PingTimeout = time.Second
	config.PrepareConn = db.isCurrent
	config.BeforeConnect = func(_ context.Context, connection *pgx.ConnConfig) error {
		db.chooseExecMode(connection)
		return nil
	}
	config.AfterConnect = func(_ context.Context, c *pgx.Conn) error {
		c.PgConn().CustomData()[preparesNote] = c.Config().DefaultQueryExecMode != pgx.QueryExecModeCacheDescribe
		return nil
	}
	connection := config.ConnConfig
	connection.ValidateConnect = db.validateServer
	if connection.ConnectTimeout == 0 {
		connection.ConnectTimeout = readTimeout
	}
	if connection.RuntimeParams["application_name"] == "" {
		connection.RuntimeParams["application_name"] = "cacaonode"
	}
}

// chooseExecMode does without prepared statements behind a pooler, since they belong to a session.
func (db *DB) chooseExecMode(connection *pgx.ConnConfig) {
	if db.isBehindPooler.Load() {
		connection.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
}

// validateServer passes over a host that is not the primary, and notes what kind of server it has found.
func (db *DB) validateServer(ctx context.Context, c *pgconn.PgConn) error {
	const query = `SELECT ` + isReadOnly + `, pg_backend_pid(), extract(epoch FROM pg_postmaster_start_time())`
	results, err := c.Exec(ctx, query).ReadAll()
	if err != nil {
		return err
	}
	if len(results) != 1 || len(results[0].Rows) != 1 {
		return errors.New("the server did not say whether it is a primary")
	}
	row := results[0].Rows[0]
	if string(row[0]) != "f" {
		return errReadOnly
	}
	// A pooler makes up the process ID that it greets with. If one went unnoticed, statements would only fail.
	if string(row[1]) != strconv.FormatUint(uint64(c.PID()), 10) {
		db.isBehindPooler.Store(true)
	}
	server := string(row[2])
	c.CustomData()[serverNote] = server
	db.server.Store(&server)
	return nil
}

// isCurrent keeps the pool on the server that was reached last, so that no read goes to a former primary.
func (db *DB) isCurrent(_ context.Context, c *pgx.Conn) (bool, error) {
	notes := c.PgConn().CustomData()
	if notes[preparesNote] == true && db.isBehindPooler.Load() {
		return false, nil
	}
	return notes[serverNote] == *db.server.Load(), nil
}

// acquire waits for a connection that is open if no new one can be made, as when the server has no slot left.
func (db *DB) acquire(ctx context.Context) (*pgxpool.Conn, error) {
	for {
		c, err := db.pool.Acquire(ctx)
		if _, isRefused := errors.AsType[*pgconn.ConnectError](err); !isRefused || !db.awaitIdle(ctx) {
			return c, err
		}
	}
}

// awaitIdle gives up at once if no connection is open.
func (db *DB) awaitIdle(ctx context.Context) bool {
	const pause = 2 * time.Millisecond
	for ctx.Err() == nil {
		switch counts := db.pool.Stat(); {
		case counts.IdleConns() > 0:
			return true
		case counts.AcquiredConns() == 0:
			return false
		}
		time.Sleep(pause)
	}
	return false
}

// withRetry runs work that may be repeated, and that a verdict may be waiting for.
func (db *DB) withRetry(work func(context.Context, *pgx.Conn) error) error {
	ctx, cancel := context.WithTimeout(db.ctx, readTimeout)
	defer cancel()
	return db.withConnection(ctx, work)
}

func (db *DB) withConnection(ctx context.Context, work func(context.Context, *pgx.Conn) error) error {
	c, err := db.acquireWith(ctx, work)
	if err == nil {
		c.Release()
	}
	return err
}

// acquireWith returns a connection on which some work has succeeded. It tries the next if one has ended, as all
// have after a restart of the server. It leaves the others open, since the server may refuse new ones.
func (db *DB) acquireWith(ctx context.Context, work func(context.Context, *pgx.Conn) error) (*pgxpool.Conn, error) {
	for tries := int32(0); ; tries++ {
		c, err := db.acquire(ctx)
		if err != nil {
			return nil, db.redact(err)
		}
		if err = work(ctx, c.Conn()); err == nil {
			return c, nil
		}
		hasEnded := c.Conn().IsClosed()
		if !hasEnded && c.Conn().PgConn().TxStatus() != 'I' {
			_, _ = c.Exec(ctx, `ROLLBACK`) // if this fails, the pool closes the connection
		}
		c.Release()
		// What is wrong with a server that is silent or no longer the primary is wrong with each connection to it.
		isServerLost := errors.Is(err, errReadOnly) || errors.Is(ctx.Err(), context.DeadlineExceeded)
		if isServerLost {
			db.pool.Reset()
		}
		if ctx.Err() != nil || !hasEnded && !isServerLost || tries == db.pool.Stat().MaxConns() {
			return nil, db.redact(err)
		}
	}
}

// durably wraps statements in a transaction that is on disk when it ends, whatever the server's settings are or
// become meanwhile. A stronger synchronous_commit is kept. The batch is one round trip.
func durably(statements *pgx.Batch) *pgx.Batch {
	batch := &pgx.Batch{}
	batch.Queue(`BEGIN ISOLATION LEVEL READ COMMITTED`)
	batch.Queue(`SELECT set_config('synchronous_commit',
		coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), true)`)
	batch.QueuedQueries = append(batch.QueuedQueries, statements.QueuedQueries...)
	batch.Queue(`COMMIT`)
	return batch
}

// statement returns a batch of one.
func statement(sql string, arguments ...any) *pgx.Batch {
	batch := &pgx.Batch{}
	batch.Queue(sql, arguments...)
	return batch
}

// limitLockWait begins a batch whose transaction waits only so long for each lock. Zero is no limit.
func limitLockWait(limit time.Duration) *pgx.Batch {
	return statement(`SELECT set_config('lock_timeout', $1, true)`, fmt.Sprint(limit.Milliseconds()))
}
