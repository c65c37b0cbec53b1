package postgres

// The head is read before each verdict, and the whole state costs the server several times as much. So a cheap query
// comes first, which can only confirm a state that was checked a moment ago. That is enough for a verdict: the server
// still takes writes, and the same head has the same revocations, since its totals hold their digest. A lost key or a
// changed identity is noticed that moment later. Commits and spendings read the whole state themselves.

import (
	"bytes"
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// checkLifetime is how long a state may be confirmed before it is read again.
const checkLifetime = 250 * time.Millisecond

// selectWritableHead gives no row if the server may be read-only. For its limit, see selectState.
const selectWritableHead = `SELECT commits, totals, place, stamp, version, ` + noncesFile + `
	FROM cacaonode_head, cacaonode_schema
	WHERE NOT pg_is_in_recovery() AND current_setting('default_transaction_read_only') = 'off'
		AND NOT EXISTS (SELECT FROM pg_db_role_setting WHERE setrole IN (0, to_regrole(quote_ident(session_user))::oid)
			AND setconfig::text LIKE '%default_transaction_read_only%')
	LIMIT 2`

// Head is the state after the latest commit.
type Head struct {
	Commits int64
	Totals  []byte
	Place   Place
}

func (h Head) equal(other Head) bool {
	return h.Commits == other.Commits && h.Place == other.Place && bytes.Equal(h.Totals, other.Totals)
}

// checkedState is a state that passed every check.
type checkedState struct {
	*state
	askedAt time.Time
}

// Head fails unless the database is the primary, and has the whole of the store that was opened.
func (db *DB) Head() (Head, error) {
	var head Head
	err := db.withRetry(func(ctx context.Context, c *pgx.Conn) (err error) {
		head, err = db.readHead(ctx, c)
		return err
	})
	if err != nil {
		db.forgetCheck()
		return Head{}, err
	}
	return head, nil
}

// forgetCheck has the next [DB.Head] read the whole state.
func (db *DB) forgetCheck() { db.checked.Store(nil) }

func (db *DB) readHead(ctx context.Context, c *pgx.Conn) (Head, error) {
	if last := db.checked.Load(); last != nil && time.Since(last.askedAt) < checkLifetime {
		isConfirmed, err := last.confirm(ctx, c)
		if err != nil {
			return Head{}, err
		}
		if isConfirmed {
			return last.Head, nil
		}
	}
	askedAt := time.Now()
	s, err := readState(ctx, c)
	if err != nil {
		return Head{}, err
	}
	if err := db.check(s); err != nil {
		return Head{}, err
	}
	if err := db.followNonceEra(ctx, c, s.nonceEra); err != nil {
		return Head{}, err
	}
	db.checked.Store(&checkedState{s, askedAt})
	return s.Head, nil
}

// confirm reports whether the server takes writes, and has had no commit, upgrade or restore since a state was read.
func (s *state) confirm(ctx context.Context, c *pgx.Conn) (isSame bool, _ error) {
	batch := limitLockWait(stateLockWait)
	batch.Queue(selectWritableHead).Query(func(rows pgx.Rows) error {
		var now state
		columns := []any{&now.Commits, &now.Totals, &now.Place.Number, &now.Place.Stamp, &now.version, &now.noncesFile}
		result, err := pgx.ForEachRow(rows, columns, func() error { return nil })
		isSame = result.RowsAffected() == 1 && now.equal(s.Head) &&
			now.version == s.version && now.noncesFile == s.noncesFile
		return err
	})
	if err := c.SendBatch(ctx, batch).Close(); err != nil {
		return false, err
	}
	return isSame, nil
}
