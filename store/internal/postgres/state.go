package postgres

// A database that was right when a connection was made may since have been made read-only, emptied, replaced or half
// restored. So the query that reads the head also asks whether that head can be believed. Each commit and each
// spending of nonces asks the same within its transaction, and is not acknowledged otherwise.

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

var errReadOnly = errors.New("the server is read-only, so it is a standby or a former primary and may lack revocations")

// isReadOnly also heeds ALTER DATABASE and ALTER ROLE, which the server applies only to new sessions.
const isReadOnly = `(pg_is_in_recovery() OR current_setting('default_transaction_read_only')::boolean OR coalesce((
	SELECT split_part(setting, '=', 2)::boolean FROM pg_db_role_setting, unnest(setconfig) AS setting
	WHERE starts_with(setting, 'default_transaction_read_only=')
		AND setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
		AND setrole IN (0, to_regrole(quote_ident(session_user))::oid)
	ORDER BY setrole DESC, setdatabase DESC LIMIT 1), false))`

// noncesFile changes with each restore.
const noncesFile = `coalesce(pg_relation_filenode('cacaonode_nonces')::bigint, 0)`

const keyedTables = `ARRAY['cacaonode_entries'::regclass, 'cacaonode_feed'::regclass, 'cacaonode_nonces'::regclass,
	'cacaonode_nonce_floors'::regclass, 'cacaonode_secret'::regclass]`

// A restore makes each table's key after it has loaded the rows, so the tables are whole once all have their keys.
// Until then no entry is looked up, since that would read the whole table.
//
// The planner takes a table that was never analysed to have thousands of rows. Without the limit, it may find the query
// so costly that it compiles it to machine code each time.
const selectState = `WITH keyless AS MATERIALIZED (
		SELECT coalesce(string_agg(name::text, ', '), '') AS names FROM unnest(` + keyedTables + `) AS name
		WHERE name::oid <> ALL (ARRAY(SELECT indrelid FROM pg_index
			WHERE indrelid = ANY (` + keyedTables + `::oid[]) AND indisprimary AND indisvalid)))
	SELECT commits, totals, place, stamp, version, ` + isReadOnly + `, ` + noncesFile + `, names,
		CASE WHEN names = '' THEN ` + identityOrLogID + ` ELSE '' END,
		CASE WHEN names = '' THEN ` + nonceEra + ` ELSE '' END
	FROM cacaonode_head, cacaonode_schema, keyless LIMIT 2`

// stateLockWait is less than the server's deadlock_timeout, so that a restore never loses a deadlock to a replica.
const stateLockWait = 750 * time.Millisecond

type state struct {
	Head
	version    int
	isReadOnly bool
	noncesFile int64
	keyless    string // the tables that lack their primary keys
	identity   string // empty if the store has none yet
	nonceEra   string // empty if the nonces are not known to be all that were spent
}

// queue has a batch fill in the state.
func (s *state) queue(batch *pgx.Batch) {
	batch.Queue(selectState).Query(func(rows pgx.Rows) error {
		_, err := pgx.CollectExactlyOneRow(rows, func(row pgx.CollectableRow) (struct{}, error) {
			return struct{}{}, row.Scan(&s.Commits, &s.Totals, &s.Place.Number, &s.Place.Stamp,
				&s.version, &s.isReadOnly, &s.noncesFile, &s.keyless, &s.identity, &s.nonceEra)
		})
		if errors.Is(err, pgx.ErrNoRows) || errors.Is(err, pgx.ErrTooManyRows) {
			return fmt.Errorf("cacaonode_head and cacaonode_schema must have one row each (%w); %s", err, restoreAdvice)
		}
		return err
	})
}

const restoreAdvice = "if a restore is under way, wait for its end; otherwise restore the database again"

// check says why the tables cannot be believed, whichever store they hold.
func (s *state) check() error {
	switch {
	case s.isReadOnly:
		return errReadOnly
	case s.version != Version:
		return versionError(s.version)
	case s.keyless != "":
		return fmt.Errorf("the primary key of %s is missing; %s", strings.ReplaceAll(s.keyless, ", ", " and of "),
			restoreAdvice)
	}
	return nil
}

// check is [state.check] for the store that was opened.
func (db *DB) check(s *state) error {
	if err := s.check(); err != nil {
		return err
	}
	if s.identity != db.identity {
		return errOtherStore
	}
	return nil
}

func readState(ctx context.Context, c *pgx.Conn) (*state, error) {
	batch := limitLockWait(stateLockWait)
	s := &state{}
	s.queue(batch)
	if err := c.SendBatch(ctx, batch).Close(); err != nil {
		return nil, err
	}
	return s, s.check()
}
