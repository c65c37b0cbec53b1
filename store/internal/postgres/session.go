package postgres

// A lock outlasts several commits, so it belongs to a session of the server. A pooler in transaction mode takes the
// session away whenever a round trip ends outside a transaction. So none does: each ends by beginning a transaction
// in which nothing is written, and which the next one rolls back. If the replica dies, the pooler ends that session.

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Lock is one of a store's advisory locks.
type Lock int32

// The locks. Upkeep is taken before Writing. Collecting is only ever tested by others, never waited for.
const (
	Writing Lock = iota + 1
	Upkeep
	Collecting
	pruning
)

// lockSpace keeps apart the locks of stores in different schemas of one database.
const lockSpace = `'cacaonode_head'::regclass::oid::int`

// selectLockScope changes if the locks that were taken no longer keep others out: the server's process is another, or
// a restore has replaced the tables.
const selectLockScope = `SELECT concat(pg_backend_pid(), '/', ` + lockSpace + `)`

const (
	heartbeat = 500 * time.Millisecond
	// evictHolder ends the session that holds a lock and has waited three seconds for its replica, which
	// would have sent a heartbeat. The server's own timeouts miss one that stopped within a message.
	evictHolder = `SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
		WHERE locktype = 'advisory' AND granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
		AND classid = 'cacaonode_head'::regclass AND objid = $1::int::oid AND objsubid = 2
		AND wait_event_type = 'Client' AND state_change < clock_timestamp() - interval '3 seconds' AND usename = current_user`
	// hasLock is asked after a wait has timed out, since a lock that was granted at that moment stays held.
	hasLock = `SELECT EXISTS (SELECT FROM pg_locks WHERE pid = pg_backend_pid() AND locktype = 'advisory' AND granted
		AND classid = 'cacaonode_head'::regclass AND objid = $1::int::oid AND objsubid = 2)`
	// evictProcess ends a process of the server if it holds any of the store's locks.
	evictProcess = `SELECT pg_terminate_backend(pid) FROM pg_locks WHERE pid = $1 AND locktype = 'advisory' AND granted
		AND classid = 'cacaonode_head'::regclass AND objsubid = 2`
	// keepSession has a timeout for replicas that log in as different roles, and so cannot evict each other.
	keepSession      = `BEGIN ISOLATION LEVEL READ COMMITTED; ` + limitIdleTime
	limitIdleTime    = `SET LOCAL idle_in_transaction_session_timeout = '10s'`
	lockNotAvailable = "55P03"
)

// Session is one connection, with the locks that it holds. Whatever is done under them goes through it, so
// nothing can be committed once they are lost. It is safe for concurrent use.
type Session struct {
	db        *DB
	stop      func()
	lockScope string // as selectLockScope gave it, before any lock was taken
	process   int32  // the server's, which has the locks

	mutex      sync.Mutex
	connection *pgxpool.Conn
	failure    error // after which the state of its locks is not known
}

// Session must be followed by [Session.Close].
func (db *DB) Session() (*Session, error) {
	s := &Session{db: db}
	opening, stopOpening := context.WithTimeout(db.ctx, readTimeout)
	defer stopOpening()
	var err error
	s.connection, err = db.acquireWith(opening, func(ctx context.Context, c *pgx.Conn) error {
		if _, err := c.Exec(ctx, keepSession); err != nil {
			return err
		}
		return c.QueryRow(ctx, selectLockScope+`, pg_backend_pid()`).Scan(&s.lockScope, &s.process)
	})
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(db.ctx)
	var beats sync.WaitGroup
	beats.Go(func() {
		for ticks := time.Tick(heartbeat); ; {
			select {
			case <-ticks:
				_ = s.use(readTimeout, renew) // the next use reports a failure
			case <-ctx.Done():
				return
			}
		}
	})
	s.stop = func() {
		cancel()
		beats.Wait()
	}
	return s, nil
}

// use is bounded by a time and not by its caller, since a statement that is cut short ends the session.
func (s *Session) use(timeout time.Duration, work func(context.Context, *pgx.Conn) error) error {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.failure == nil {
		ctx, cancel := context.WithTimeout(s.db.ctx, timeout)
		defer cancel()
		s.failure = s.db.redact(work(ctx, s.connection.Conn()))
	}
	return s.failure
}

// renew replaces the transaction that keeps the session, even if that has failed.
func renew(ctx context.Context, c *pgx.Conn) error {
	_, err := c.Exec(ctx, `ROLLBACK; `+keepSession)
	return err
}

// transact commits some statements in one round trip, and keeps the session. They get a transaction of their own,
// since one that began earlier would not know that the server has been made read-only.
func transact(ctx context.Context, c *pgx.Conn, statements *pgx.Batch) error {
	batch := statement(`ROLLBACK`)
	batch.QueuedQueries = append(batch.QueuedQueries, durably(statements).QueuedQueries...)
	batch.Queue(`BEGIN ISOLATION LEVEL READ COMMITTED`)
	batch.Queue(limitIdleTime)
	return c.SendBatch(ctx, batch).Close()
}

// ask runs a query about a lock that gives one truth value.
func (s *Session) ask(query string, lock Lock) (answer bool, err error) {
	batch := &pgx.Batch{}
	batch.Queue(query, lock).QueryRow(func(row pgx.Row) error { return row.Scan(&answer) })
	err = s.use(readTimeout, func(ctx context.Context, c *pgx.Conn) error { return transact(ctx, c, batch) })
	return answer, err
}

// Lock waits for as long as a replica that is alive has the lock.
func (s *Session) Lock(ctx context.Context, lock Lock) error {
	for isHeld := false; !isHeld; {
		if err := ctx.Err(); err != nil {
			return err
		}
		err := s.use(readTimeout, func(ctx context.Context, c *pgx.Conn) (err error) {
			isHeld, err = awaitLock(ctx, c, lock)
			return err
		})
		if err != nil {
			return err
		}
	}
	s.db.forgetCheck() // so that no write begins on tables that a restore has begun to take apart
	return nil
}

// awaitLock waits for a moment, and then evicts the holder if that has frozen.
func awaitLock(ctx context.Context, c *pgx.Conn, lock Lock) (isHeld bool, _ error) {
	batch := limitLockWait(heartbeat)
	batch.Queue(`SELECT pg_advisory_lock(`+lockSpace+`, $1)`, lock)
	err := transact(ctx, c, batch)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); !ok || refusal.Code != lockNotAvailable {
		return err == nil, err
	}
	if err := renew(ctx, c); err != nil {
		return false, err
	}
	if err := c.QueryRow(ctx, hasLock, lock).Scan(&isHeld); err != nil || isHeld {
		return isHeld, err
	}
	_, err = c.Exec(ctx, evictHolder, lock)
	return false, err
}

// TryLock does not wait.
func (s *Session) TryLock(lock Lock) (isHeld bool, err error) {
	return s.ask(`SELECT pg_try_advisory_lock(`+lockSpace+`, $1)`, lock)
}

// Unlock ends the session if it fails, which frees the lock too.
func (s *Session) Unlock(lock Lock) {
	_, _ = s.ask(`SELECT pg_advisory_unlock(`+lockSpace+`, $1)`, lock)
}

// Close frees every lock.
func (s *Session) Close() {
	s.stop()
	err := s.use(readTimeout, func(ctx context.Context, c *pgx.Conn) error {
		_, err := c.Exec(ctx, `SELECT pg_advisory_unlock_all(); ROLLBACK`)
		return err
	})
	if err != nil {
		s.discard()
	} else {
		s.connection.Release()
	}
	s.failure = fmt.Errorf("%w: the session has ended", ErrUnavailable)
}

// discard frees the locks of a session that has failed. A COMMIT that fails leaves no transaction open, so a pooler has
// then taken the server's session back with its locks, and closing the connection does not end it.
func (s *Session) discard() {
	isBackInPooler := s.db.isBehindPooler.Load() && s.connection.Conn().PgConn().TxStatus() == 'I'
	ctx, cancel := context.WithTimeout(context.Background(), heartbeat)
	defer cancel()
	_ = s.connection.Hijack().Close(ctx) // the socket is closed either way
	if isBackInPooler {
		// If this fails, the next to need a lock evicts the session once it has been idle.
		_ = s.db.withRetry(func(ctx context.Context, c *pgx.Conn) error {
			_, err := c.Exec(ctx, evictProcess, s.process)
			return err
		})
	}
}
