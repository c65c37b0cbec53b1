package postgres

// A restore brings back the nonces as they were at the dump, without those that were spent since. So the table of
// nonces has eras. One row names the table's file, and the transaction that wrote the row. A restore changes both
// and copies the row, which then no longer fits. The first replica to see that begins a new era, in which every nonce
// that is dated before it is too old.

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	// everyKind is the name of the floor that holds for all tables of nonces.
	everyKind = "*"

	insertNonceEra = `INSERT INTO cacaonode_entries VALUES ('nonce era',
		convert_to(concat(pg_relation_filenode('cacaonode_nonces'), '/', pg_current_xact_id()::xid), 'UTF8'))`
	nonceEra = `coalesce((SELECT convert_from(value, 'UTF8') FROM cacaonode_entries WHERE key = 'nonce era'
		AND convert_from(value, 'UTF8') = concat(pg_relation_filenode('cacaonode_nonces'), '/', xmin)), '')`
	// The server's clock bounds the floor, so that one replica's cannot make all refuse everything for long.
	raiseEveryFloor = `INSERT INTO cacaonode_nonce_floors AS floors
		VALUES ('` + everyKind + `', least($1, extract(epoch FROM now())::bigint + 600))
		ON CONFLICT (kind) DO UPDATE SET second = greatest(floors.second, excluded.second)`
)

var errNewNonceEra = errors.New("it has just been restored, and may lack spent nonces; try again")

// followNonceEra makes sure that the database's era is one in which this replica may spend nonces.
func (db *DB) followNonceEra(ctx context.Context, c *pgx.Conn, era string) error {
	if db.isInNonceEra(era) {
		return nil
	}
	// A client's clock may be ahead, so a nonce that was accepted here may be dated after the restore.
	floor := db.latestSpent.Load()
	batch := &pgx.Batch{}
	if era == "" {
		floor = max(floor, time.Now().Unix())
		batch.Queue(insertNonceEra + ` ON CONFLICT (key) DO UPDATE SET value = excluded.value`)
	}
	if floor > 0 {
		batch.Queue(raiseEveryFloor, floor)
	}
	batch.Queue(`SELECT `+nonceEra+`, coalesce((SELECT second FROM cacaonode_nonce_floors WHERE kind = $1), 0)`,
		everyKind).QueryRow(func(row pgx.Row) error { return row.Scan(&era, &floor) })
	if err := c.SendBatch(ctx, durably(batch)).Close(); err != nil {
		return err
	}
	// Requests are dated in whole seconds, and one that is signed once the replica is ready should pass.
	if wait := time.Until(time.Unix(floor+1, 0)); wait <= time.Second {
		time.Sleep(wait)
	}
	db.nonceEra.Store(&era)
	return nil
}

// Era is that of the latest [DB.Head]. A database that was filled from a dump has another than the original.
func (db *DB) Era() string {
	if era := db.nonceEra.Load(); era != nil {
		return *era
	}
	return ""
}

func (db *DB) isInNonceEra(era string) bool {
	known := db.nonceEra.Load()
	return era != "" && known != nil && era == *known
}
