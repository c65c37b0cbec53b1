package store

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
)

// Repair rebuilds a store that [Open] refuses, from every record that is whole, and checks the result. The
// old files are kept, in the folder that the report names. Nothing else may have the store open.
//
// If no copy of the revocations can be shown to be whole, it changes nothing and fails, since the store
// would call revoked chains valid. acceptLoss makes it go on with those that are left.
func Repair(ctx context.Context, repo string, acceptLoss bool) (Report, error) {
	version, err := readVersion(repo)
	if err != nil {
		return Report{}, err
	}
	w, folder := &witness{repo: repo, quarantine: quarantine{repo: repo}}, filepath.Join(repo, dataFolder)
	if err := w.readSealAndSettle(); err != nil {
		return Report{}, err
	}
	findings, err := badgerdir.Inspect(folder, w.acknowledged(), false)
	if err != nil {
		return Report{}, err
	}
	if err := rebuild(ctx, w, version, acceptLoss); err != nil {
		return Report{}, err
	}
	s, err := Open(repo)
	if err != nil {
		return Report{}, err
	}
	report, err := s.Check(ctx)
	if report.Files = describeDamage(folder, findings.Damage); report.Files == nil {
		report.Files = []string{folder + " could not be opened"}
	}
	report.Copy, report.OK = w.quarantine.folder, false
	return report, errors.Join(err, s.Close())
}

func rebuild(ctx context.Context, w *witness, version int, acceptLoss bool) error {
	folder := filepath.Join(w.repo, dataFolder)
	remains, err := badgerdir.Salvage(folder, func(key string) bool { // one index is enough to name every token
		return !slices.ContainsFunc([]string{issuerSpace, audienceSpace, parentSpace, resourceSpace, upwardSpace, downwardSpace}, func(space string) bool { return strings.HasPrefix(key, space) })
	})
	if err != nil {
		return err
	}
	r := rebuilder{ctx: ctx, remains: remains, version: version, seal: w.seal}
	if err := errors.Join(r.stage(w.repo, acceptLoss), remains.Close()); err != nil {
		return errors.Join(err, badgerdir.Tidy(folder))
	}
	if err := errors.Join(w.quarantine.keepDatabase(), w.quarantine.keepFile(journalFile), w.quarantine.keepFile(sealFile)); err != nil {
		return err
	}
	if err := badgerdir.Commit(folder); err != nil {
		return err
	}
	return w.readSealAndSettle()
}

// rebuilder writes what is left of a store into a new database.
type rebuilder struct {
	ctx     context.Context
	remains *badgerdir.Remains
	version int
	totals  totals // the last that can be read
	seal    *seal  // the last state that is known to have been acknowledged, or nil
}

func (r *rebuilder) stage(repo string, acceptLoss bool) error {
	data, _, err := r.remains.Value(totalsKey)
	if err != nil {
		return err
	}
	hasSeal := r.seal != nil
	if json.Unmarshal(data, &r.totals) == nil && !hasSeal {
		t := r.totals
		r.seal = &seal{Tokens: t.Tokens, Roots: t.Roots, Effects: t.Effects}
	}
	read, err := readJournal(repo)
	if err != nil {
		return err
	}
	effects := slices.Concat(read.keys, r.remains.Keys(effectSpace))
	slices.Sort(effects)
	effects = slices.Compact(effects)
	var isProven bool
	switch {
	case r.version == 1:
		isProven = r.remains.HasEveryKey
	case hasSeal:
		isProven = read.everHadDigest(r.seal.Effects) || digestOf(effects) == r.seal.Effects
	case r.seal != nil: // totals from a damaged log may be old ones, and an empty journal one that was cut
		isProven = read.everHadDigest(r.seal.Effects) && (len(read.keys) > 0 || r.remains.HasEveryKey)
	}
	if !isProven && !acceptLoss {
		return fmt.Errorf("%w: no copy of the revocations in %s is whole, so revoked chains could be called valid. "+
			"Restore a backup into a new repo, or run `cacaonode check --accept-loss` to go on with what is left", ErrDamaged, repo)
	}
	staged, err := badgerdir.Stage(filepath.Join(repo, dataFolder))
	if err != nil {
		return err
	}
	db, err := openBadger(staged)
	if err != nil {
		return err
	}
	err = newStore(db).write(r.ctx, func(w *writer) error {
		for _, key := range effects {
			w.restoreEffect(key)
			w.commitIfFull()
		}
		return errors.Join(r.copyBlocks(w), r.copyRecords(w))
	})
	return errors.Join(err, db.Close())
}

// copyBlocks leaves a mark for each token whose CID is known and whose block is not whole.
func (r *rebuilder) copyBlocks(w *writer) error {
	named, lost := cid.NewSet(), int64(0)
	for _, key := range slices.Concat(r.remains.Keys(tokenSpace), r.remains.Keys(expirySpace)) {
		if !named.Visit(cidOf(key)) {
			continue
		}
		data, _, err := r.remains.Value(cidKey(tokenSpace, cidOf(key)))
		if err = errors.Join(err, r.ctx.Err(), w.err); err != nil {
			return err
		}
		if t, err := chain.Decode(chain.Block{CID: cidOf(key), Data: data}, noLimits); err == nil {
			w.makeRoom(t, nil)
			w.putToken(t, false)
		} else {
			w.put(cidKey(lostSpace, cidOf(key)), nil)
			lost++
		}
		w.added = Added{}
		w.commitIfFull()
	}
	for _, key := range r.remains.Keys(tipSpace) {
		w.put(key, nil)
		w.totals.Roots++
		w.commitIfFull()
	}
	if w.totals.Unnamed = r.totals.Unnamed; r.seal != nil {
		w.totals.Unnamed += max(r.seal.Tokens-w.totals.Tokens-lost, r.seal.Roots-w.totals.Roots, 0)
		// In an older copy, tokens that were deleted since can make up the number.
		if isOlder := r.remains.HasEveryKey && r.totals.Commits > 0 && r.totals.Commits < r.seal.Commits; isOlder {
			w.totals.Unnamed = max(w.totals.Unnamed, 1)
		}
	}
	return nil
}

// copyRecords leaves out the cursors and when the store was last level, which may no longer be true.
func (r *rebuilder) copyRecords(w *writer) error {
	for _, space := range []string{payloadSpace, cacheSpace, loggedSpace, pendingSpace, lineSpace, lostSpace, revokedSpace} {
		for _, key := range r.remains.Keys(space) {
			value, isWhole, err := r.remains.Value(key)
			switch {
			case err != nil:
				return err
			case space == loggedSpace:
				w.appendToLog(cidOf(key))
			case space == cacheSpace:
				if size, _ := binary.Uvarint(value); w.has(cidKey(tokenSpace, cidOf(key))) {
					w.addToCache(cidOf(key), signedKeyIn(key), int64(size))
				}
			case space == payloadSpace && !isWhole, space == revokedSpace && r.version > 1:
			default:
				w.put(key, value)
			}
			w.commitIfFull()
		}
	}
	return nil
}
