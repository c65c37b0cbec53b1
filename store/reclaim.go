package store

import (
	"context"
	"fmt"
	"sync"
	"time"
)

// reclaiming is what an engine needs of the store to give space back.
type reclaiming struct {
	// It is worth the work if at least so many bytes are dead, and one in so many.
	leastBytes, leastShare int64
	audit                  func() error
	// exclusively runs a step while writes are held.
	exclusively func(step func() error) error
	// replace, within such a step, lets swap put another database in place. That calls forget first.
	replace func(swap func(forget func() error) error) error
}

// reclaim needs the upkeep lock.
func (s *Store) reclaim(ctx context.Context, leastBytes, leastShare int64) error {
	if s.files == nil { // the server's own vacuum does that
		return nil
	}
	err := s.files.reclaim(ctx, reclaiming{leastBytes, leastShare, s.audit, s.exclusively, func(swap func(func() error) error) error {
		err := swap(s.witness.breakSeal)
		if err == nil {
			err = s.witness.attest(nil, s.files, s.totals.Load())
		}
		if err != nil {
			return s.stopWrites(fmt.Errorf("replacing the database failed, so the store must be opened again: %w", err))
		}
		return nil
	}})
	if err != nil {
		return err
	}
	return s.exclusively(func() error {
		const spareRecords = 4096 // of cached revocations that came and went
		if s.witness.records < 2*s.effects.count()+spareRecords {
			return nil
		}
		return s.witness.rewriteJournal(s.effects.keys())
	})
}

// exclusively is for the repo's own files, and so holds no other replica's writes.
func (s *Store) exclusively(step func() error) error {
	_ = s.writing.enter(context.Background()) // which never ends
	defer s.writing.leave()
	if err := s.Err(); err != nil {
		return err
	}
	return step()
}

// reclaimNowAndThen keeps a cache that turns over from filling the disk. It asks more than Collect does,
// since nobody chose its moment.
func (s *Store) reclaimNowAndThen() {
	const interval, leastBytes, leastShare = 5 * time.Minute, 64 << 20, 2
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
				if s.reclaim(ctx, leastBytes, leastShare) == nil { // else it is tried again, and Collect names the cause
					measured = epoch
				}
				s.upkeep.Unlock()
			}
		}
	})
}
