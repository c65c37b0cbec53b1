package postgres

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// feedLength is how many entries are kept. A replica that is further behind reads a snapshot.
const feedLength = 4096

// Place is an entry of the feed, in one history of the database.
type Place struct{ Number, Stamp int64 }

// Changes returns the feed's entries after one place, up to another. isWhole is false if the feed no longer
// leads from the one to the other: it has moved on too far, or the database has lost commits.
func (db *DB) Changes(from, to Place) (changes [][]byte, isWhole bool, err error) {
	var places []Place
	err = db.withRetry(func(ctx context.Context, c *pgx.Conn) error {
		rows, _ := c.Query(ctx, `SELECT place, stamp, CASE WHEN place > $1 THEN changes END FROM cacaonode_feed
			WHERE place BETWEEN $1 AND $2 ORDER BY place`, from.Number, to.Number)
		var place Place
		var change []byte
		places, changes = nil, nil
		_, err := pgx.ForEachRow(rows, []any{&place.Number, &place.Stamp, &change}, func() error {
			places, changes = append(places, place), append(changes, change)
			return nil
		})
		return err
	})
	if err != nil || len(places) == 0 || places[0] != from || places[len(places)-1] != to || int64(len(places)) != to.Number-from.Number+1 {
		return nil, false, err
	}
	return changes[1:], true, nil
}
