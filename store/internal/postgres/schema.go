package postgres

import (
	"context"
	_ "embed"
	"fmt"
)

// Version is the schema that this release reads and writes. It covers the layout of the keys too.
const Version = 1

//go:embed schema.sql
var schema string

// Prepare makes the tables unless they are there, and refuses those of a later release.
func (db *DB) Prepare(ctx context.Context) (isNew bool, _ error) {
	ctx, cancel := context.WithTimeout(ctx, 10*readTimeout)
	defer cancel()
	var server, version int
	err := db.pool.QueryRow(ctx, `SELECT to_regclass('cacaonode_schema') IS NULL, current_setting('server_version_num')::int / 10000`).Scan(&isNew, &server)
	const oldestServer = 14 // for idle_session_timeout
	if err == nil && server < oldestServer {
		return false, fmt.Errorf("the database is PostgreSQL %d; %d or later is needed", server, oldestServer)
	}
	if err == nil && isNew {
		_, err = db.pool.Exec(ctx, schema)
	}
	if err == nil {
		err = db.pool.QueryRow(ctx, `SELECT version FROM cacaonode_schema`).Scan(&version)
	}
	if err != nil {
		return false, db.redact(err)
	}
	return isNew, checkVersion(version)
}

func checkVersion(version int) error {
	if version != Version {
		return fmt.Errorf("%w: its schema has version %d, and this release reads up to %d; upgrade cacaonode", ErrUnavailable, version, Version)
	}
	return nil
}
