package store

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// reclaimPolicy says when giving space back is worth the work.
type reclaimPolicy struct {
	// Both the dead bytes and their share must reach these.
	minDeadBytes, minDeadOneIn int64
	// isRequested makes a tight disk worth searching for single logs that reach them.
	isRequested bool
}

var whenCollecting = reclaimPolicy{minDeadBytes: 256 << 10, minDeadOneIn: 5, isRequested: true}

func (p reclaimPolicy) isWorthIt(dead, all int64) bool {
	return dead >= p.minDeadBytes && dead >= all/p.minDeadOneIn
}

// reclaimOptions is what an engine needs of the store to give space back.
type reclaimOptions struct {
	reclaimPolicy
	audit func() error
	// writeAgain commits some keys with the values that they have. It commits even if there are none.
	writeAgain func(ctx context.Context, keys []string) error
	// withWritesHeld runs a step while writes are held.
	withWritesHeld func(step func() error) error
	// reopen, within such a step, runs one that closes the database and opens it again. If that fails, writes end.
	reopen func(step func() error) error
	// forgetEnd, within that, must precede putting another database in place.
	forgetEnd func() error
}

func (s *Store) writeAgain(ctx context.Context, keys []string) error {
	return s.write(ctx, func(w *writer) error {
		w.mustCommit = true
		for _, key := range keys {
			value, err := s.get(ctx, key)
			if errors.Is(err, ErrNotFound) {
				continue
			} else if err != nil {
				return err
			}
			w.put(key, value)
			w.commitIfFull()
		}
		return ctx.Err()
	})
}

func (s *Store) reopen(step func() error) error {
	err := step()
	if err == nil {
		err = s.witness.recordCommit(nil, s.files, s.totals.Load())
	}
	if err != nil {
		return s.stopWrites(fmt.Errorf("giving space back failed, so the store must be opened again: %w", err))
	}
	return nil
}

// reclaim needs the upkeep lock. If space is left that a fuller disk cannot give back, lacking is how much more
// must be free for that.
func (s *Store) reclaim(ctx context.Context, policy reclaimPolicy) (lacking int64, err error) {
	if s.files == nil { // the server's own vacuum does that
		return 0, nil
	}
	lacking, err = s.files.reclaim(ctx, reclaimOptions{
		reclaimPolicy:  policy,
		audit:          s.audit,
		writeAgain:     s.writeAgain,
		withWritesHeld: s.withWritesHeld,
		reopen:         s.reopen,
		forgetEnd:      s.witness.forgetEnd,
	})
	if err != nil {
		return 0, err
	}
	return lacking, s.withWritesHeld(func() error {
		const spareRecords = 4096 // left by cached revocations that were evicted
		if s.witness.records < 2*s.effects.count()+spareRecords {
			return nil
		}
		return s.witness.rewriteJournal(s.effects.keys())
	})
}

// withWritesHeld is for the repo's own files, and so holds no other replica's writes.
func (s *Store) withWritesHeld(step func() error) error {
	_ = s.writing.lock(context.Background()) // it fails only when its context ends
	defer s.writing.unlock()
	if err := s.Err(); err != nil {
		return err
	}
	return step()
}

// reclaimPeriodically keeps a cache that turns over from filling the disk. Its thresholds are higher than
// Collect's, since nobody chose when it runs.
func (s *Store) reclaimPeriodically() {
	const interval = 5 * time.Minute
	policy := reclaimPolicy{minDeadBytes: 64 << 20, minDeadOneIn: 2}
	ctx, cancel := context.WithCancel(context.Background())
	var task sync.WaitGroup
	s.stopReclaiming = func() {
		cancel()
		task.Wait()
	}
	task.Go(func() {
		ticker := time.NewTicker(interval)
		defer ticker.Stop()
		for measured := s.Epoch(); ; {
			select {
			case <-ticker.C:
			case <-ctx.Done():
				return
			}
			if epoch := s.Epoch(); epoch != measured && s.upkeep.TryLock() {
				// After a failure it is tried again, and Collect names the cause.
				if _, err := s.reclaim(ctx, policy); err == nil {
					measured = epoch
				}
				s.upkeep.Unlock()
			}
		}
	})
}
