package postgres

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// entry is a key's value, which is nil only if there is no such key.
type entry = []byte

func toBytea(texts []string) [][]byte {
	all := make([][]byte, len(texts))
	for i, text := range texts {
		all[i] = []byte(text)
	}
	return all
}

// The lateral join makes each key an index lookup, whatever the planner thinks of a table that has just grown.
const (
	selectValues   = `SELECT e.key, e.value FROM unnest($1::bytea[]) AS wanted(key), LATERAL (SELECT * FROM cacaonode_entries WHERE key = wanted.key LIMIT 1) AS e`
	selectPresence = `SELECT e.key, ''::bytea FROM unnest($1::bytea[]) AS wanted(key), LATERAL (SELECT key FROM cacaonode_entries WHERE key = wanted.key LIMIT 1) AS e`
)

func lookUp(ctx context.Context, c *pgx.Conn, sql string, keys []string) ([]entry, error) {
	rows, _ := c.Query(ctx, sql, toBytea(slices.Compact(slices.Sorted(slices.Values(keys))))) // the rows have its error
	found := map[string]entry{}
	var key, value []byte
	if _, err := pgx.ForEachRow(rows, []any{&key, &value}, func() error { found[string(key)] = value; return nil }); err != nil {
		return nil, err
	}
	values := make([]entry, len(keys))
	for i, key := range keys {
		values[i] = found[key]
	}
	return values, nil
}

func listKeys(ctx context.Context, c *pgx.Conn, prefix, after string, limit int) (keys []string, _ error) {
	end := []byte(prefix) // the least key that is past all with the prefix, which begins with a slash
	for end[len(end)-1] == 0xff {
		end = end[:len(end)-1]
	}
	end[len(end)-1]++
	rows, _ := c.Query(ctx, `SELECT key FROM cacaonode_entries WHERE key >= $1 AND key < $2 ORDER BY key LIMIT $3`,
		[]byte(max(prefix, after+"\x00")), end, limit)
	var key []byte
	_, err := pgx.ForEachRow(rows, []any{&key}, func() error { keys = append(keys, string(key)); return nil })
	return keys, err
}

func (db *DB) readBatch(keys []string) (values []entry, err error) {
	err = db.withRetry(func(ctx context.Context, c *pgx.Conn) (err error) {
		values, err = lookUp(ctx, c, selectValues, keys)
		return err
	})
	return values, err
}

// Values returns the value of each key, or nil where there is none. Do not change them.
func (db *DB) Values(ctx context.Context, keys ...string) ([][]byte, error) {
	return db.reads.Do(ctx, keys...)
}

// Keys returns up to limit keys with a prefix, in order, that sort after a key.
func (db *DB) Keys(prefix, after string, limit int) (keys []string, err error) {
	err = db.withRetry(func(ctx context.Context, c *pgx.Conn) (err error) {
		keys, err = listKeys(ctx, c, prefix, after, limit)
		return err
	})
	return keys, err
}

// Snapshot reads the database as it was at one moment.
type Snapshot struct {
	db   *DB
	Head Head

	mutex      sync.Mutex
	connection *pgx.Conn     // nil once it is closed
	borrowed   *pgxpool.Conn // nil unless the connection is the pool's
}

// Snapshot must be followed by [Snapshot.Close]. It may last, so it has a connection of its own if it can get one.
func (db *DB) Snapshot() (*Snapshot, error) {
	ctx, cancel := context.WithTimeout(db.ctx, readTimeout)
	defer cancel()
	s := &Snapshot{db: db}
	config := db.pool.Config().ConnConfig
	db.chooseExecMode(config)
	var err error
	if s.connection, err = pgx.ConnectConfig(ctx, config); err != nil {
		if s.borrowed, err = db.acquire(ctx); err != nil {
			return nil, db.redact(err)
		}
		s.connection = s.borrowed.Conn()
	}
	if err := s.begin(ctx); err != nil {
		s.Close()
		return nil, db.redact(err)
	}
	return s, nil
}

func (s *Snapshot) begin(ctx context.Context) error {
	_, err := s.connection.Exec(ctx, `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY;
		SET LOCAL idle_in_transaction_session_timeout = '10min'`)
	if err != nil {
		return err
	}
	state, err := readState(ctx, s.connection)
	if err != nil {
		return err
	}
	s.Head = state.Head
	return s.db.check(state)
}

func (s *Snapshot) use(ctx context.Context, read func(ctx context.Context) error) error {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if err := ctx.Err(); err != nil {
		return err
	}
	if s.connection == nil {
		return fmt.Errorf("%w: the snapshot has ended", ErrUnavailable)
	}
	bounded, cancel := context.WithTimeout(s.db.ctx, writeTimeout)
	defer cancel()
	return s.db.redact(read(bounded))
}

// Values is as [DB.Values].
func (s *Snapshot) Values(ctx context.Context, keys ...string) (values [][]byte, err error) {
	err = s.use(ctx, func(ctx context.Context) (err error) {
		values, err = lookUp(ctx, s.connection, selectValues, keys)
		return err
	})
	return values, err
}

// Keys is as [DB.Keys].
func (s *Snapshot) Keys(prefix, after string, limit int) (keys []string, err error) {
	err = s.use(context.Background(), func(ctx context.Context) (err error) {
		keys, err = listKeys(ctx, s.connection, prefix, after, limit)
		return err
	})
	return keys, err
}

// Close may be called again.
func (s *Snapshot) Close() {
	_ = s.use(context.Background(), func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, readTimeout)
		defer cancel()
		connection := s.connection
		s.connection = nil
		_, _ = connection.Exec(ctx, `ROLLBACK`) // if this fails, the connection is closed, which ends the transaction
		if s.borrowed == nil {
			return connection.Close(ctx)
		}
		s.borrowed.Release()
		return nil
	})
}
