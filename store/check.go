package store

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
)

// Report is what [Store.Check] found.
type Report struct {
	Blocks int `json:"blocks"`
	// Damaged blocks no longer hashed to their CIDs. They were dropped, so that an import or a fetch
	// can bring them back.
	Damaged []string `json:"damaged"`
	// Lost tips, revocations and parents have no block. A lost revocation still has its effect.
	Lost []string `json:"lost"`
	// Unnamed counts the tokens and tips that are lost together with their CIDs.
	Unnamed int64 `json:"unnamed,omitempty"`
	// Files says what was wrong with each damaged file.
	Files []string `json:"files,omitempty"`
	// Copy is the folder that keeps whatever damaged data was dropped.
	Copy string `json:"copy,omitempty"`
	// Repaired counts the index entries that were missing or stale.
	Repaired int  `json:"repaired"`
	OK       bool `json:"ok"` // nothing is damaged or lost
}

// Check hashes every block again, compares the revocations with their journal, and makes the indexes agree with
// the tokens. It goes on reporting a loss until that is made good or accepted. Writes go on meanwhile.
func (s *Store) Check(ctx context.Context) (Report, error) {
	ctx, release, err := s.holdUpkeep(ctx, true)
	if err != nil {
		return Report{}, err
	}
	defer release()
	c := checker{ctx: ctx, live: s, quarantine: quarantine{repo: s.repo}, entries: map[string]int{}}
	c.Damaged, c.Lost = []string{}, []string{}
	if err := s.audit(); err != nil {
		if damage, ok := errors.AsType[damagedFiles](err); ok {
			c.Files, err = []string{damage.Error()}, nil
		}
		return c.Report, err
	}
	frozen, releaseSnapshot, err := s.freeze(ctx, func() {
		if s.witness != nil {
			c.journalRecords = s.witness.records
		}
	})
	if err != nil {
		return c.Report, err
	}
	defer releaseSnapshot()
	c.frozen = frozen
	for _, step := range []func() error{
		c.checkTokens, c.checkPayloads, c.findStaleEntries, c.checkEffects, c.checkLog, c.recount, c.quarantineBadRecords, c.applyRepairs, c.listLosses,
	} {
		if err := step(); err != nil {
			return c.Report, err
		}
	}
	c.Copy, c.Unnamed = c.quarantine.folder, s.totals.Load().Unnamed
	c.OK = len(c.Damaged)+len(c.Lost)+len(c.Files) == 0 && c.Unnamed == 0
	return c.Report, nil
}

// checker reads a snapshot, and then mends the store. Only upkeep deletes tokens, so what it finds stays true.
type checker struct {
	Report
	ctx          context.Context
	live, frozen *Store
	quarantine   quarantine

	journalRecords int            // records, when the snapshot was taken
	entries        map[string]int // by index: how many entries of the tokens are there
	tokens         int64          // that are whole
	damagedTokens  int64
	hasBadRecords  bool
	repairs        []func(*writer)
}

func (c *checker) repair(change func(*writer)) { c.repairs = append(c.repairs, change) }

func (c *checker) checkTokens() error {
	return c.frozen.scanBlocks(c.ctx, tokenSpace, func(ahead *Store, id cid.Cid) error {
		c.Blocks++
		t, err := ahead.Token(c.ctx, id)
		if err != nil {
			return c.dropIfDamaged(tokenSpace, id, err)
		}
		c.tokens++
		keys := indexKeys(t)
		if ahead, err = c.frozen.withValuesOf(c.ctx, keys); err != nil {
			return err
		}
		for _, key := range keys {
			if found, err := ahead.has(c.ctx, key); err != nil {
				return err
			} else if found {
				c.entries[key[:len(tokenSpace)]]++
			} else {
				c.Repaired++
				c.repair(func(w *writer) { w.put(key, nil) })
			}
		}
		return nil
	})
}

func (c *checker) checkPayloads() error {
	return c.frozen.scanCIDs(c.ctx, payloadSpace, func(id cid.Cid) error {
		c.Blocks++
		_, err := c.frozen.read(c.ctx, payloadSpace, id)
		return c.dropIfDamaged(payloadSpace, id, err)
	})
}

func (c *checker) dropIfDamaged(space string, id cid.Cid, err error) error {
	if !errors.Is(err, ErrDamaged) {
		return err
	}
	c.Damaged, c.hasBadRecords = append(c.Damaged, id.String()), true
	c.repair(func(w *writer) {
		if w.delete(cidKey(space, id)); space == tokenSpace {
			w.put(cidKey(lostSpace, id), nil)
			w.totals.Tokens, w.deletes = w.totals.Tokens-1, true
		}
	})
	if space == tokenSpace {
		c.damagedTokens++
	}
	if data, err := c.frozen.get(c.ctx, cidKey(space, id)); err == nil { // otherwise quarantineBadRecords keeps its record
		return c.quarantine.keep(id.String(), data)
	}
	return nil
}

// findStaleEntries counts each index first, since only a surplus is worth reading the tokens again for.
func (c *checker) findStaleEntries() error {
	for _, space := range indexSpaces {
		count, err := c.frozen.count(c.ctx, space)
		if err == nil && count > int64(c.entries[space]) {
			err = c.frozen.scan(c.ctx, space, c.dropIfStale)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) dropIfStale(key string) error {
	t, err := c.frozen.Token(c.ctx, cidOf(key))
	if ignoreAbsentOrDamaged(err) != nil || err == nil && slices.Contains(indexKeys(t), key) {
		return err
	}
	c.Repaired++
	c.repair(func(w *writer) {
		if t != nil || !w.has(cidKey(tokenSpace, cidOf(key))) { // it may have been imported meanwhile
			w.delete(key)
		}
	})
	return nil
}

func (s *Store) count(ctx context.Context, space string) (count int64, err error) {
	err = s.scan(ctx, space, func(string) error { count++; return nil })
	return count, err
}

// checkEffects compares both copies on disk with what is in force in memory.
func (c *checker) checkEffects() error {
	want := c.frozen.totals.Load().Effects
	stored, err := c.frozen.allKeys(c.ctx, effectSpace)
	if err != nil {
		return err
	}
	if digestOf(stored) != want {
		c.Files = append(c.Files, "the database's copy of the revocations was not whole, and has been written again")
		for _, key := range c.live.effects.keys() {
			c.repair(func(w *writer) {
				if effect, isCached := effectIn(key); !isCached || slices.Contains(c.live.effects.cachedEffectsOf(effect.By), effect) {
					w.add(key, nil)
				}
			})
		}
	}
	if c.live.witness == nil {
		return nil
	}
	path := filepath.Join(c.quarantine.repo, journalFile)
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	if err == nil && hasIntactPrefix(data, c.journalRecords, want) {
		return nil
	}
	c.Files = append(c.Files, path+" was missing or damaged, and has been written again")
	return c.live.withWritesHeld(func() error {
		if err := c.quarantine.keepFile(journalFile); err != nil {
			return err
		}
		return c.live.witness.rewriteJournal(c.live.effects.keys())
	})
}

// checkLog fills each place in the log that cannot be read with a revocation that no other place names.
func (c *checker) checkLog() error {
	var holes []string
	named := cid.NewSet()
	err := c.frozen.scan(c.ctx, logSpace, func(key string) error {
		by, err := c.frozen.cidAt(c.ctx, key)
		if named.Add(by); errors.Is(err, ErrDamaged) {
			holes, err = append(holes, key), nil
		}
		return err
	})
	if err != nil || holes == nil {
		return err
	}
	c.hasBadRecords = true
	return c.frozen.scanCIDs(c.ctx, loggedSpace, func(by cid.Cid) error {
		if len(holes) > 0 && !named.Has(by) {
			hole := holes[0]
			holes, c.Repaired = holes[1:], c.Repaired+1
			c.repair(func(w *writer) { w.put(hole, by.Bytes()) })
		}
		return nil
	})
}

// recount corrects the totals. Fewer tokens or tips than were acknowledged is a loss.
func (c *checker) recount() error {
	tips, err := c.frozen.count(c.ctx, tipSpace)
	if err != nil {
		return err
	}
	cached := int64(0)
	err = c.frozen.scan(c.ctx, cacheSpace, func(entry string) error {
		size, err := c.frozen.cachedSize(c.ctx, entry)
		cached += size
		return err
	})
	was := c.frozen.totals.Load()
	c.repair(func(w *writer) {
		moreTokens, moreTips := c.tokens+c.damagedTokens-was.Tokens, tips-was.Roots
		w.totals.Tokens, w.totals.Roots = w.totals.Tokens+moreTokens, w.totals.Roots+moreTips
		w.totals.Unnamed += max(-moreTokens, -moreTips, 0)
		w.totals.CacheBytes += cached - was.CacheBytes
	})
	keys, scanErr := c.frozen.allKeys(c.ctx, cursorSpace)
	for _, key := range append(keys, levelKey, totalsKey) { // they only save work, or are written again below
		if _, err := c.frozen.get(c.ctx, key); errors.Is(err, ErrDamaged) {
			c.hasBadRecords, c.Repaired = true, c.Repaired+1
			c.repair(func(w *writer) { w.delete(key) })
		}
	}
	return errors.Join(err, scanErr)
}

// quarantineBadRecords copies the bad records, which the next collection would leave behind.
func (c *checker) quarantineBadRecords() error {
	if !c.hasBadRecords || c.live.files == nil {
		return nil
	}
	var end badgerdir.Position
	err := c.live.withWritesHeld(func() (err error) {
		end, err = c.live.files.end()
		return err
	})
	if err != nil {
		return err
	}
	return badgerdir.Fragments(filepath.Join(c.quarantine.repo, dataFolder), end, c.quarantine.keepFragment)
}

func (c *checker) applyRepairs() error {
	for batch := range slices.Chunk(c.repairs, sweepBatch) {
		err := c.live.write(c.ctx, func(w *writer) error {
			for _, change := range batch {
				change(w)
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) listLosses() (err error) {
	c.Lost, err = c.live.listLosses(c.ctx)
	return err
}
