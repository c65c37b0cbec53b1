package postgres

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
	lockNotAvailable = "55P03"
)

// Session is one connection, with the locks that it holds. Whatever is done under them goes through it, so
// nothing can be committed once they are lost. It is safe for concurrent use.
type Session struct {
	db   *DB
	stop func()

	mutex      sync.Mutex
	connection *pgxpool.Conn
	failure    error // after which the state of its locks is not known
}

// Session must be followed by [Session.Close].
func (db *DB) Session() (*Session, error) {
	s := &Session{db: db}
	err := db.withRetry(func(ctx context.Context) (err error) {
		if s.connection, err = db.pool.Acquire(ctx); err != nil {
			return err
		}
		// The second is for replicas that log in as different roles, and so cannot evict each other.
		if _, err = s.connection.Exec(ctx, `SET lock_timeout = '500ms'; SET idle_session_timeout = '10s'`); err != nil {
			s.discard()
		}
		return err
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
				_ = s.use(readTimeout, func(ctx context.Context, c *pgx.Conn) error { return c.Ping(ctx) }) // the next use reports it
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

// Lock waits for as long as a replica that is alive has the lock.
func (s *Session) Lock(ctx context.Context, lock Lock) error {
	for isHeld := false; !isHeld; {
		if err := ctx.Err(); err != nil {
			return err
		}
		err := s.use(readTimeout, func(ctx context.Context, c *pgx.Conn) error {
			_, err := c.Exec(ctx, `SELECT pg_advisory_lock(`+lockSpace+`, $1)`, lock)
			if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && refusal.Code == lockNotAvailable {
				if err = c.QueryRow(ctx, hasLock, lock).Scan(&isHeld); err == nil && !isHeld {
					_, err = c.Exec(ctx, evictHolder, lock)
				}
				return err
			}
			isHeld = true
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// TryLock does not wait.
func (s *Session) TryLock(lock Lock) (isHeld bool, err error) {
	err = s.use(readTimeout, func(ctx context.Context, c *pgx.Conn) error {
		return c.QueryRow(ctx, `SELECT pg_try_advisory_lock(`+lockSpace+`, $1)`, lock).Scan(&isHeld)
	})
	return isHeld, err
}

// Unlock ends the session if it fails, which frees the lock too.
func (s *Session) Unlock(lock Lock) {
	_ = s.use(readTimeout, func(ctx context.Context, c *pgx.Conn) error {
		_, err := c.Exec(ctx, `SELECT pg_advisory_unlock(`+lockSpace+`, $1)`, lock)
		return err
	})
}

// Close frees every lock.
func (s *Session) Close() {
	s.stop()
	err := s.use(readTimeout, func(ctx context.Context, c *pgx.Conn) error {
		_, err := c.Exec(ctx, `SELECT pg_advisory_unlock_all(); RESET lock_timeout; RESET idle_session_timeout`)
		return err
	})
	if err != nil {
		s.discard()
	} else {
		s.connection.Release()
	}
	s.failure = fmt.Errorf("%w: the session has ended", ErrUnavailable)
}

func (s *Session) discard() {
	ctx, cancel := context.WithTimeout(context.Background(), heartbeat)
	defer cancel()
	_ = s.connection.Hijack().Close(ctx) // the socket is closed either way
}
