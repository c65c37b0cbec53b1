package postgres

// An empty database, or another deployment's, knows of none of a store's revocations. So a store has an identity,
// which its replicas remember. It is a row of cacaonode_entries: a dump carries it, and any role that may write can add
// it. The keys of this package's own rows begin with no slash, so the store never comes upon them.

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
)

const acceptAdvice = "correct store.url, or restore the database. " +
	"To go on with this one, which may lack revocations, stop the daemon and run `cacaonode accept-store`"

var (
	errNoStore    = errors.New("it is empty, but this replica has had a store; " + acceptAdvice)
	errOtherStore = errors.New("it holds another store than the one that this replica has had; " + acceptAdvice)
)

// A store of release 80104f0 goes by the ID of its revocation log, so that its dumps from that time are recognised.
const identityOrLogID = `coalesce((SELECT convert_from(value, 'UTF8') FROM cacaonode_entries WHERE key = 'identity'),
	convert_from(totals, 'UTF8')::json ->> 'log_id', '')`

// Known is what a replica remembers of its store. It is zero for one that has had none.
type Known struct {
	Identity string
	// Since is when it first opened its store. It stands in for the identity, which release 80104f0 did not keep.
	Since time.Time
}

// Identity is that of the store which [DB.Prepare] found.
func (db *DB) Identity() string { return db.identity }

// recognise refuses a store that cannot be the known one. It writes nothing.
func (k Known) recognise(ctx context.Context, c *pgx.Conn, s *state) error {
	if k == (Known{}) || k.Identity != "" && k.Identity == s.identity {
		return nil
	}
	if k.Identity != "" {
		return errOtherStore
	}
	var hasSpentNonces bool
	var made int64
	err := c.QueryRow(ctx, `SELECT EXISTS (TABLE cacaonode_nonces) OR EXISTS (TABLE cacaonode_nonce_floors),
		coalesce((SELECT convert_from(value, 'UTF8')::bigint FROM cacaonode_entries WHERE key = 'made'), 0)`,
	).Scan(&hasSpentNonces, &made)
	switch {
	case err != nil:
		return err
	case s.Commits == 0 && !hasSpentNonces: // another replica may have made these tables in an empty database
		return errNoStore
	case made > k.Since.UnixMilli():
		return errOtherStore
	}
	return nil
}

// giveIdentity leaves alone a store that has one. The first era of its nonces begins with it.
func giveIdentity(ctx context.Context, c *pgx.Conn) error {
	batch := statement(`INSERT INTO cacaonode_entries
		SELECT 'identity', convert_to(coalesce(nullif(`+identityOrLogID+`, ''), $1), 'UTF8') FROM cacaonode_head
		ON CONFLICT (key) DO NOTHING`, rand.Text())
	batch.Queue(insertNonceEra + ` ON CONFLICT (key) DO NOTHING`)
	return c.SendBatch(ctx, durably(batch)).Close()
}
