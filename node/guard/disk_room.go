package guard

// Keys are free, so a limit on the number of uploads could be used up by idle ones. The guard limits bytes
// instead: an upload takes room only for what has arrived. When the room is full, the uploads that have
// stalled are dropped for those that move. To keep others out, a caller must then really keep sending.

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// An upload has stalled if it has not sent leastProgress bytes within longestPause.
	leastProgress = 16 << 10
	longestPause  = time.Second
	// longestRoomWait lets an upload outwait those that have only just stopped.
	longestRoomWait = 2 * longestPause
)

// diskRoom is the bytes that bodies may take in the temporary folder.
type diskRoom struct {
	free *semaphore.Weighted

	mutex    sync.Mutex
	arriving map[*diskShare]struct{}
}

// diskShare is one body's part of the room. Its fields are under the room's mutex.
type diskShare struct {
	room *diskRoom
	// drop ends the upload, whose owner then releases the share. It does not wait.
	drop func()
	held int64
	// progressAt is when held last grew by leastProgress, to progressHeld.
	progressAt   time.Time
	progressHeld int64
}

func newDiskRoom(size int64) *diskRoom {
	return &diskRoom{free: semaphore.NewWeighted(size), arriving: map[*diskShare]struct{}{}}
}

// begin returns an empty share, which can be dropped until its body has arrived.
func (r *diskRoom) begin(drop func()) *diskShare {
	share := &diskShare{room: r, drop: drop, progressAt: time.Now()}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.arriving[share] = struct{}{}
	return share
}

// grow takes room for more bytes.
func (s *diskShare) grow(ctx context.Context, size int64) error {
	if !s.room.free.TryAcquire(size) {
		if err := s.waitForRoom(ctx, size); err != nil {
			return err
		}
	}
	s.room.mutex.Lock()
	defer s.room.mutex.Unlock()
	s.held += size
	if s.held-s.progressHeld >= leastProgress {
		s.progressAt = time.Now()
		s.progressHeld = s.held
	}
	return nil
}

func (s *diskShare) waitForRoom(ctx context.Context, size int64) error {
	const tries = 20
	for range tries {
		s.dropStalledOthers(size)
		waiting, cancel := context.WithTimeout(ctx, longestRoomWait/tries)
		err := s.room.free.Acquire(waiting, size)
		cancel()
		if err == nil || ctx.Err() != nil {
			return err
		}
	}
	return errNoRoom()
}

func errNoRoom() error {
	return refusef(overloaded, "there is no room for this body beside the others that are arriving; try again")
}

// dropStalledOthers drops the uploads that have stalled for longest, until they would free enough bytes.
func (s *diskShare) dropStalledOthers(wanted int64) {
	s.room.mutex.Lock()
	defer s.room.mutex.Unlock()
	for wanted > 0 {
		var worst *diskShare
		for other := range s.room.arriving {
			if other != s && other.held > 0 && (worst == nil || other.progressAt.Before(worst.progressAt)) {
				worst = other
			}
		}
		if worst == nil || time.Since(worst.progressAt) < longestPause {
			return
		}
		delete(s.room.arriving, worst)
		worst.drop()
		wanted -= worst.held
	}
}

// arrived keeps the share from being dropped. Once it returns, drop is not called.
func (s *diskShare) arrived() {
	s.room.mutex.Lock()
	defer s.room.mutex.Unlock()
	delete(s.room.arriving, s)
}

func (s *diskShare) release() {
	s.room.mutex.Lock()
	defer s.room.mutex.Unlock()
	s.room.free.Release(s.held)
	s.held = 0
}
