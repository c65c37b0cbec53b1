package store

import (
	"context"
	"errors"
	"slices"

	"github.com/ipfs/go-cid"
)

// Report is what [Store.Check] found.
type Report struct {
	Blocks int `json:"blocks"`
	// Damaged blocks no longer hashed to their CIDs. They were dropped, so that an import or a fetch
	// can bring them back.
	Damaged []string `json:"damaged"`
	// Lost roots and revocations have no block. A lost revocation still has its effect.
	Lost []string `json:"lost"`
	// Repaired counts the index entries that were missing or stale.
	Repaired int  `json:"repaired"`
	OK       bool `json:"ok"` // nothing is damaged or lost
}

// Check hashes every block again and makes the indexes agree with the tokens. Writes wait for it.
func (s *Store) Check(ctx context.Context) (Report, error) {
	s.upkeep.Lock()
	defer s.upkeep.Unlock()
	c := checker{Store: s, Report: Report{Damaged: []string{}, Lost: []string{}}, entries: map[string]int{}}
	err := s.write(ctx, func(w *writer) error {
		c.writer = w
		for _, step := range []func() error{c.checkTokens, c.checkPayloads, c.dropStaleEntries, c.checkKept, c.recountCache} {
			if err := step(); err != nil {
				return err
			}
		}
		return nil
	})
	c.OK = err == nil && len(c.Damaged)+len(c.Lost) == 0
	return c.Report, err
}

type checker struct {
	*Store
	Report
	writer  *writer
	entries map[string]int // by index: how many entries of the tokens were already there
}

func (c *checker) checkTokens() error {
	w, count := c.writer, int64(0)
	err := c.scanCIDs(w.ctx, tokenSpace, func(id cid.Cid) error {
		defer w.boundary()
		c.Report.Blocks++
		t, err := c.Token(w.ctx, id)
		if err != nil {
			return c.dropIfDamaged(tokenSpace, id, err)
		}
		count++
		for _, key := range indexKeys(t) {
			if w.add(key, nil) {
				c.Repaired++
			}
			c.entries[key[:len(tokenSpace)]]++
		}
		return w.err
	})
	w.totals.Tokens = count
	if w.commit(); w.err == nil {
		w.begin() // so that the scans which follow see the repairs
	}
	return errors.Join(err, w.err)
}

func (c *checker) checkPayloads() error {
	return c.scanCIDs(c.writer.ctx, payloadSpace, func(id cid.Cid) error {
		defer c.writer.boundary()
		c.Report.Blocks++
		_, err := c.read(c.writer.ctx, payloadSpace, id)
		return c.dropIfDamaged(payloadSpace, id, err)
	})
}

func (c *checker) dropIfDamaged(space string, id cid.Cid, err error) error {
	if !errors.Is(err, ErrDamaged) {
		return err
	}
	c.Damaged = append(c.Damaged, id.String())
	c.writer.delete(cidKey(space, id))
	return nil
}

// dropStaleEntries counts each index first: all that belongs there is now present, so only a surplus
// is worth reading the tokens again for.
func (c *checker) dropStaleEntries() error {
	w := c.writer
	for _, space := range indexSpaces {
		surplus := -c.entries[space]
		if err := c.scan(w.ctx, space, func(string) error { surplus++; return nil }); err != nil {
			return err
		}
		if surplus == 0 {
			continue
		}
		err := c.scan(w.ctx, space, func(key string) error {
			t, err := c.Token(w.ctx, cidOf(key))
			if errors.Is(err, ErrNotFound) || err == nil && !slices.Contains(indexKeys(t), key) {
				c.Repaired++
				w.delete(key)
				w.boundary()
				return nil
			}
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *checker) checkKept() error {
	w, roots := c.writer, int64(0)
	for _, space := range []string{rootSpace, loggedSpace} {
		err := c.scanCIDs(w.ctx, space, func(id cid.Cid) error {
			if space == rootSpace {
				roots++
			}
			if !w.has(cidKey(tokenSpace, id)) && !slices.Contains(c.Lost, id.String()) {
				c.Lost = append(c.Lost, id.String())
			}
			return w.err
		})
		if err != nil {
			return err
		}
	}
	w.totals.Roots = roots
	return nil
}

func (c *checker) recountCache() error {
	w := c.writer
	w.totals.CacheBytes = 0
	return c.scan(w.ctx, cacheSpace, func(key string) error {
		size, err := c.cachedSize(w.ctx, key)
		w.totals.CacheBytes += size
		return err
	})
}
