package postgres

// The tables are made on first use. Replicas of release 80104f0 may share them, so all that has been added since is
// something that those ignore: a few rows, and the replica identities.

import (
	"context"
	_ "embed"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

// Version is the schema that this release reads and writes. It covers the layout of the keys too.
const Version = 1

//go:embed schema.sql
var schema string

// Prepare makes the tables if there are none and no store is known. It refuses a later release's tables, and any store
// but the known one, and then has written nothing. It must return before the DB is put to any other use.
func (db *DB) Prepare(ctx context.Context, known Known) (isNew bool, _ error) {
	ctx, cancel := context.WithTimeout(ctx, 10*readTimeout)
	defer cancel()
	err := db.withConnection(ctx, func(ctx context.Context, c *pgx.Conn) (err error) {
		if isNew, err = makeTables(ctx, c, known); err != nil {
			return err
		}
		return db.identify(ctx, c, known)
	})
	if err != nil {
		return false, err
	}
	if db.isBehindPooler.Load() {
		session, err := db.Session()
		if err != nil {
			return false, fmt.Errorf("%w; a pooler must be in session or transaction mode", err)
		}
		session.Close()
	}
	_ = db.withConnection(ctx, allowPublication) // the housekeeping tries again
	db.tasks.Go(db.keepHouse)
	return isNew, nil
}

func makeTables(ctx context.Context, c *pgx.Conn, known Known) (isNew bool, _ error) {
	const oldestServer = 14
	var server, version int
	err := c.QueryRow(ctx, `SELECT to_regclass('cacaonode_schema') IS NULL,
		current_setting('server_version_num')::int / 10000`).Scan(&isNew, &server)
	switch {
	case err != nil:
		return false, err
	case server < oldestServer:
		return false, fmt.Errorf("it is PostgreSQL %d; %d or later is needed", server, oldestServer)
	case isNew && known != Known{}:
		return false, errNoStore
	case isNew:
		return true, c.SendBatch(ctx, durably(statement(schema))).Close()
	}
	// This is asked by itself, since a later release may have changed the other tables.
	err = c.QueryRow(ctx, `SELECT coalesce(max(version), $1) FROM cacaonode_schema`, Version).Scan(&version)
	if err != nil {
		return false, err
	}
	if version != Version {
		return false, versionError(version)
	}
	return false, nil
}

func versionError(version int) error {
	return fmt.Errorf("its schema has version %d, and this release reads up to %d; upgrade cacaonode", version, Version)
}

func (db *DB) identify(ctx context.Context, c *pgx.Conn, known Known) error {
	s, err := readState(ctx, c)
	if err != nil {
		return err
	}
	if err := known.recognise(ctx, c, s); err != nil {
		return err
	}
	if known.Identity == "" && (s.identity == "" || s.nonceEra == "") {
		if err := giveIdentity(ctx, c); err != nil {
			return err
		}
		if s, err = readState(ctx, c); err != nil {
			return err
		}
	}
	db.identity = s.identity
	return nil
}

// allowPublication is for the tables of release 80104f0. Once a table without a key is published, as for logical
// replication, the server refuses to update or delete its rows unless it has a replica identity.
func allowPublication(ctx context.Context, c *pgx.Conn) error {
	rows, _ := c.Query(ctx, `SELECT relname::text FROM pg_class
		WHERE oid IN (to_regclass('cacaonode_head'), to_regclass('cacaonode_spared'), to_regclass('cacaonode_schema'))
		AND relreplident = 'd' AND pg_has_role(relowner, 'USAGE')`)
	tables, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return err
	}
	for _, table := range tables {
		batch := limitLockWait(100 * time.Millisecond) // every verdict waits behind this, and this behind a backup
		batch.Queue(`ALTER TABLE ` + table + ` REPLICA IDENTITY FULL`)
		if err := c.SendBatch(ctx, durably(batch)).Close(); err != nil {
			return err
		}
	}
	return nil
}
