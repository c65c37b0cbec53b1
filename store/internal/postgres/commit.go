package postgres

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/jackc/pgx/v5"
)

// Commit is one transaction's changes.
type Commit struct {
	// Entries has nil for a key to delete.
	Entries map[string][]byte
	// Commits must be one more than the head's, or nothing is written.
	Commits int64
	Totals  []byte
	// Changes, if there are any, become the feed's next entry.
	Changes []byte
}

// The head's count goes to null, which its column refuses, if another commit has come between, or if the session's
// locks no longer count.
const advanceHead = `UPDATE cacaonode_head
	SET commits = CASE WHEN commits + 1 = $1 AND (` + selectLockScope + `) = $3 THEN $1 END, totals = $2`

// Commit needs the lock [Writing]. After an error it may or may not have been applied.
func (s *Session) Commit(c Commit) error {
	var put, values, deleted [][]byte
	for _, key := range slices.Sorted(maps.Keys(c.Entries)) { // neighbours share the index's pages
		if value := c.Entries[key]; value == nil {
			deleted = append(deleted, []byte(key))
		} else {
			put, values = append(put, []byte(key)), append(values, value)
		}
	}
	batch := limitLockWait(0)
	var before state
	before.queue(batch)
	batch.Queue(advanceHead, c.Commits, c.Totals, s.lockScope)
	if deleted != nil {
		batch.Queue(`DELETE FROM cacaonode_entries WHERE key = ANY ($1::bytea[])`, deleted)
	}
	batch.Queue(`INSERT INTO cacaonode_entries SELECT * FROM unnest($1::bytea[], $2::bytea[])
		ON CONFLICT (key) DO UPDATE SET value = excluded.value`, put, values)
	if len(c.Changes) > 0 {
		batch.Queue(`WITH head AS (UPDATE cacaonode_head SET place = place + 1, stamp = $1 RETURNING place),
			pruned AS (DELETE FROM cacaonode_feed WHERE place = (SELECT place - $3 FROM head))
			INSERT INTO cacaonode_feed SELECT place, $1, $2 FROM head`, rand.Int64(), c.Changes, feedLength)
	}
	return s.use(writeTimeout, func(ctx context.Context, connection *pgx.Conn) error {
		if err := transact(ctx, connection, batch); err != nil {
			return err
		}
		return s.db.check(&before)
	})
}

// Presence is [DB.Values] without the values: each is empty or nil.
func (s *Session) Presence(keys ...string) (values [][]byte, err error) {
	err = s.use(writeTimeout, func(ctx context.Context, c *pgx.Conn) (err error) {
		values, err = lookUp(ctx, c, selectPresence, keys)
		return err
	})
	return values, err
}

// IsOtherCollecting holds for as long as the session has the lock [Writing], under which a collection begins.
func (s *Session) IsOtherCollecting() (bool, error) {
	return s.ask(`SELECT NOT pg_try_advisory_xact_lock_shared(`+lockSpace+`, $1)`, Collecting)
}

// Spare tells a collection in another session to leave some blocks alone.
func (s *Session) Spare(cids []string) error {
	return s.use(writeTimeout, func(ctx context.Context, c *pgx.Conn) error {
		return transact(ctx, c, statement(`INSERT INTO cacaonode_spared SELECT unnest($1::bytea[])`, toBytea(cids)))
	})
}

// TakeSpared returns what has been spared since it was last called.
func (s *Session) TakeSpared() (cids [][]byte, err error) {
	batch := &pgx.Batch{}
	batch.Queue(`DELETE FROM cacaonode_spared RETURNING cid`).Query(func(rows pgx.Rows) (err error) {
		cids, err = pgx.CollectRows(rows, pgx.RowTo[[]byte])
		return err
	})
	err = s.use(writeTimeout, func(ctx context.Context, c *pgx.Conn) error { return transact(ctx, c, batch) })
	return cids, err
}
