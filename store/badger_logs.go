package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dgraph-io/badger"
	badgerds "github.com/ipfs/go-ds-badger"

	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
)

// With no room for a copy of the database, space comes back one log at a time. The live values of a log are
// written again, by ordinary writes, and the log is deleted once the tables cover all of it. A crash at any step
// leaves a whole database.
//
// Badger's own clean-up is never used. It writes without asking for room, and hides a write that fails.

// logUse is what one log holds. It counts only the values that a table points to.
type logUse struct {
	log       uint32
	live      []badgerdir.Value
	toMove    demand
	deadBytes int64
	isDamaged bool
}

// reclaimLogs frees the logs that are worth it, the cheapest first. If one is left for lack of room, it returns
// how much more must be free.
func (b *badgerEngine) reclaimLogs(ctx context.Context, r reclaimOptions) (lacking int64, err error) {
	if err := r.audit(); err != nil { // a damaged table would give wrong answers about what is live
		return 0, err
	}
	candidates, damage, err := b.findWastefulLogs(ctx, r)
	if err != nil {
		return 0, err
	}
	for len(candidates) > 0 {
		var emptied []uint32
		for len(candidates) > 0 && b.roomLacking(candidates[0].toMove) == 0 {
			if err := b.emptyLog(ctx, r, candidates[0].log); err != nil {
				return 0, errors.Join(err, b.deleteLogs(r, emptied))
			}
			emptied = append(emptied, candidates[0].log)
			candidates = candidates[1:]
		}
		if emptied == nil {
			return b.roomLacking(candidates[0].toMove), damage
		}
		if err := b.deleteLogs(r, emptied); err != nil {
			return 0, err
		}
	}
	return 0, damage
}

func (b *badgerEngine) roomLacking(d demand) int64 {
	const batchOverhead = 64 << 10
	free, _ := b.freeSpace(b.folder)
	return max(b.roomFor(d, free)+batchOverhead-free, 0)
}

// findWastefulLogs leaves out a log with a bad record, which may be a live one, and names that in damage.
func (b *badgerEngine) findWastefulLogs(ctx context.Context, r reclaimOptions) (found []logUse, damage, err error) {
	var logs []uint32
	var end badgerdir.Position
	err = r.withWritesHeld(func() (err error) {
		end, err = b.end()
		logs = slices.Clone(b.logs)
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	for _, log := range logs {
		use, err := b.surveyLog(ctx, log, end)
		if err != nil {
			return nil, nil, err
		}
		if use.isDamaged {
			damage = badRecordError(log)
		} else if r.isWorthIt(use.deadBytes, use.deadBytes+int64(use.toMove.bytes)) {
			use.live = nil // those of every log together could be many
			found = append(found, use)
		}
	}
	slices.SortFunc(found, func(x, y logUse) int { return cmp.Compare(x.toMove.bytes, y.toMove.bytes) })
	return found, damage, nil
}

func badRecordError(log uint32) error {
	return fmt.Errorf("%w: there is no room to copy the database, and its log %s has a bad record, "+
		"so that log's space cannot be given back", ErrDiskFull, badgerdir.LogName(log))
}

func (b *badgerEngine) surveyLog(ctx context.Context, log uint32, end badgerdir.Position) (logUse, error) {
	values, isWhole, err := badgerdir.Values(b.folder, log, end, inlineValue)
	if err != nil {
		return logUse{}, err
	}
	use := logUse{log: log, toMove: demand{priority: keepsOrder}, isDamaged: !isWhole}
	err = b.use(func(store *badgerds.Datastore) error {
		txn := store.DB.NewTransaction(false)
		defer txn.Discard()
		for _, value := range values {
			if !strings.HasPrefix(value.Key, "/") { // Badger does without its own
				continue
			}
			item, err := txn.Get([]byte(value.Key))
			if err != nil && !errors.Is(err, badger.ErrKeyNotFound) {
				return unreadable(err)
			}
			if err != nil || item.Version() != value.Version {
				use.deadBytes += int64(value.Size)
				continue
			}
			use.live = append(use.live, value)
			use.toMove.keys++
			use.toMove.keyBytes += len(value.Key) + entryOverhead
			use.toMove.bytes += value.Size
		}
		return ctx.Err()
	})
	return use, err
}

// emptyLog leaves nothing live in a log, and at least one write in a later log.
func (b *badgerEngine) emptyLog(ctx context.Context, r reclaimOptions, log uint32) error {
	var end badgerdir.Position
	err := r.withWritesHeld(func() (err error) {
		end, err = b.end()
		if err != nil || end.Log > log {
			return err
		}
		return b.whileClosed(r, func() error { return badgerdir.BeginLog(b.folder, log+1) })
	})
	if err != nil {
		return err
	}
	use, err := b.surveyLog(ctx, log, end)
	if err != nil {
		return err
	}
	if use.isDamaged {
		return badRecordError(log)
	}
	const batchBytes = 4 << 20 // other writes wait for no more than this
	var batch []string
	size := 0
	for _, value := range use.live {
		batch = append(batch, value.Key)
		size += value.Size
		if size >= batchBytes {
			if err := r.writeAgain(ctx, batch); err != nil {
				return err
			}
			batch = nil
			size = 0
		}
	}
	return r.writeAgain(ctx, batch)
}

// deleteLogs closes the database meanwhile, which flushes its tables and lets go of the files.
func (b *badgerEngine) deleteLogs(r reclaimOptions, logs []uint32) error {
	if logs == nil {
		return nil
	}
	return r.withWritesHeld(func() error {
		return b.whileClosed(r, func() error { return badgerdir.DeleteLogs(b.folder, logs) })
	})
}
