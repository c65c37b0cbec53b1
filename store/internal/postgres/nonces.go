package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/cacaonode/cacaonode/store/internal/nonces"
)

// NonceTable is the part of store.NonceTable that bounds a table.
type NonceTable struct {
	Name     string
	Lifetime time.Duration
	Capacity int
}

// nonceTables are those that this replica has used, and so prunes.
type nonceTables struct {
	mutex  sync.Mutex
	byName map[string]NonceTable
}

type spendRequest struct {
	table  NonceTable
	key    nonces.Key
	second int64
}

// Spend accepts a nonce once among all replicas. After a failure it may be spent all the same.
func (db *DB) Spend(ctx context.Context, table NonceTable, key nonces.Key, second int64) error {
	refusals, err := db.spends.Do(ctx, spendRequest{table, key, second})
	if err != nil {
		return err
	}
	return refusals[0]
}

type spentKey struct {
	kind string
	key  nonces.Key
}

// spendBatch reads the floors after it has inserted. A nonce that was pruned, and so went in again, is then
// seen to be under its floor, which rose before that.
func (db *DB) spendBatch(batch []spendRequest) ([]error, error) {
	db.noteTables(batch)
	var kinds []string
	var keys [][]byte
	var seconds []int64
	for i, s := range batch {
		kinds, keys, seconds = append(kinds, s.table.Name), append(keys, batch[i].key[:]), append(seconds, s.second)
	}
	inserted, floors := map[spentKey]bool{}, map[string]int64{}
	var kind string
	var key []byte
	var floor int64
	// If a try is lost after its commit, the next finds the nonces spent, which only refuses them.
	err := db.withRetry(func(ctx context.Context, c *pgx.Conn) error {
		clear(inserted)
		statements := &pgx.Batch{}
		statements.Queue(`INSERT INTO cacaonode_nonces SELECT * FROM unnest($1::text[], $2::bytea[], $3::bigint[])
			ORDER BY 1, 2, 3 DESC ON CONFLICT (kind, key) DO NOTHING RETURNING kind, key`,
			kinds, keys, seconds).Query(func(rows pgx.Rows) error { // in order, against deadlock
			_, err := pgx.ForEachRow(rows, []any{&kind, &key}, func() error { inserted[spentKey{kind, nonces.Key(key)}] = true; return nil })
			return err
		})
		statements.Queue(`SELECT kind, second FROM cacaonode_nonce_floors`).Query(func(rows pgx.Rows) error {
			_, err := pgx.ForEachRow(rows, []any{&kind, &floor}, func() error { floors[kind] = floor; return nil })
			return err
		})
		var after state // the statements above have locked their tables, so those cannot be replaced meanwhile
		after.queue(statements)
		if err := c.SendBatch(ctx, durably(statements)).Close(); err != nil {
			return err
		}
		if err := db.check(&after); err != nil {
			return err
		}
		if !db.isInNonceEra(after.nonceEra) {
			return errNewNonceEra
		}
		return nil
	})
	if err != nil {
		db.forgetCheck() // there may be a new era to follow
		return nil, err
	}
	refusals := make([]error, len(batch))
	for i, s := range batch {
		id := spentKey{s.table.Name, s.key}
		switch {
		case !inserted[id]:
			refusals[i] = nonces.ErrSpent
		case s.second <= max(floors[id.kind], floors[everyKind]):
			refusals[i] = nonces.ErrTooOld
		case s.second > db.latestSpent.Load(): // only one batch runs at a time
			db.latestSpent.Store(s.second)
		}
		delete(inserted, id) // the batch may have it again
	}
	return refusals, nil
}

func (db *DB) noteTables(batch []spendRequest) {
	db.nonces.mutex.Lock()
	defer db.nonces.mutex.Unlock()
	if db.nonces.byName == nil {
		db.nonces.byName = map[string]NonceTable{}
	}
	for _, s := range batch {
		db.nonces.byName[s.table.Name] = s.table
	}
}

// NonceFloor returns the latest second whose nonces a table refuses.
func (db *DB) NonceFloor(name string) (second int64, err error) {
	err = db.withRetry(func(ctx context.Context, c *pgx.Conn) error {
		return c.QueryRow(ctx, `SELECT coalesce(max(second), 0) FROM cacaonode_nonce_floors WHERE kind IN ($1, $2)`,
			name, everyKind).Scan(&second)
	})
	return second, err
}

// PruneNonces forgets those that have expired, and the oldest of those past a table's capacity. It goes by
// the slower of two clocks, so that one replica's cannot make all refuse everything. Both may be ahead, so a floor
// rises only to the date of a nonce that is forgotten, and never to a clock's time.
func (db *DB) PruneNonces() (err error) {
	db.nonces.mutex.Lock()
	tables := maps.Clone(db.nonces.byName)
	db.nonces.mutex.Unlock()
	ctx, cancel := context.WithTimeout(db.ctx, writeTimeout)
	defer cancel()
	for _, table := range tables {
		raise := statement(`INSERT INTO cacaonode_nonce_floors AS floors
			SELECT kind, second FROM cacaonode_nonces WHERE kind = $1 AND second <= (
				SELECT greatest(now - $3 - 2, (SELECT least(second, now - 2) FROM cacaonode_nonces WHERE kind = $1
					ORDER BY second DESC OFFSET $4 LIMIT 1))
				FROM least($2, extract(epoch FROM now())::bigint) AS now)
			ORDER BY second DESC LIMIT 1
			ON CONFLICT (kind) DO UPDATE SET second = greatest(floors.second, excluded.second)`,
			table.Name, time.Now().Unix(), int64(table.Lifetime.Seconds()), table.Capacity)
		forget := statement(`DELETE FROM cacaonode_nonces
			WHERE (SELECT pg_try_advisory_xact_lock(`+lockSpace+`, $2))
			AND kind = $1 AND second <= (SELECT second FROM cacaonode_nonce_floors WHERE kind = $1)`, table.Name, pruning)
		for _, batch := range []*pgx.Batch{raise, forget} { // apart, so that the floor's row is not locked for long
			err = errors.Join(err, db.withConnection(ctx, func(ctx context.Context, c *pgx.Conn) error {
				return c.SendBatch(ctx, durably(batch)).Close()
			}))
		}
	}
	return err
}

// Secret returns random bytes that all replicas share.
func (db *DB) Secret(size int) (secret []byte, err error) {
	err = db.withRetry(func(ctx context.Context, c *pgx.Conn) error {
		if err := c.QueryRow(ctx, `SELECT secret FROM cacaonode_secret`).Scan(&secret); !errors.Is(err, pgx.ErrNoRows) {
			return err
		}
		// The row may be missing because it is yet to be restored.
		if _, err := readState(ctx, c); err != nil {
			return err
		}
		fresh := make([]byte, size)
		rand.Read(fresh)
		batch := &pgx.Batch{}
		batch.Queue(`INSERT INTO cacaonode_secret AS kept VALUES (true, $1)
			ON CONFLICT (is_only) DO UPDATE SET secret = kept.secret RETURNING secret`,
			fresh).QueryRow(func(row pgx.Row) error { return row.Scan(&secret) })
		return c.SendBatch(ctx, durably(batch)).Close()
	})
	return secret, err
}
