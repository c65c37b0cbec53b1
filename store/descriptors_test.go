//go:build linux || darwin

package store

import (
	"errors"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// inOwnProcess runs a test again in a process of its own, and is true only there. The limit on open files is the
// whole process's.
func inOwnProcess(t *testing.T) bool {
	const inChild = "TEST_OWN_PROCESS"
	if os.Getenv(inChild) != "" {
		kit.Must(0, syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Cur: 128, Max: 128}))
		return true
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), inChild+"=1")
	if output, err := child.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
	return false
}

// withDescriptors runs a step while only so many files can be opened.
func withDescriptors(left int, step func()) {
	var held []*os.File
	for file, err := os.Open(os.DevNull); err == nil; file, err = os.Open(os.DevNull) {
		held = append(held, file)
	}
	for i, file := range held {
		if i < left {
			kit.Must(0, file.Close())
		} else {
			defer file.Close() //nolint:errcheck // Nothing was read or written.
		}
	}
	step()
}

func TestWritesOutlastALackOfDescriptors(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	repo, a := t.TempDir(), &acknowledged{}
	kit.Must(0, kit.Must(Open(repo)).Close())
	s, _ := openWithSmallLogs(t, repo)
	var refused *kit.Token
	withDescriptors(0, func() {
		a.put(s, app.Revoke(app.Give(job, "nonce=first")))
		for i := 0; refused == nil; i++ { // until a write would begin a new log
			_, err := s.Put(t.Context(), entryOf(fatToken(i)))
			if errors.Is(err, syscall.EMFILE) {
				refused = fatToken(i)
			} else if err != nil {
				t.Fatal(err)
			}
		}
	})
	kit.Must(0, s.witness.close()) // as when the journal was written again, and could not be opened
	withDescriptors(0, func() {
		if _, err := s.Put(t.Context(), entryOf(kit.Line("meanwhile", 1))); !errors.Is(err, syscall.EMFILE) {
			t.Errorf("a write that could not be recorded gave %v", err)
		}
	})
	a.put(s, refused, app.Revoke(app.Give(job, "nonce=later")))
	kit.Must(0, s.Close())
	a.expectWhole(t, repo)
}

func TestOpeningAndCollectingWithFewDescriptors(t *testing.T) {
	if !inOwnProcess(t) {
		return
	}
	whole, a := t.TempDir(), &acknowledged{}
	s := kit.Must(Open(whole))
	a.put(s, kit.Line("kept", 2), app.Revoke(app.Give(job, "")))
	putFat(s, a, 2, func(int) bool { return false })
	kit.Must(0, s.Close())
	for left, succeeded := 0, false; !succeeded; left++ {
		repo := copyOf(t, whole)
		withDescriptors(left, func() {
			s, err := Open(repo)
			if err == nil {
				_, err = s.Collect(t.Context(), CollectOptions{})
				if s.Err() != nil {
					t.Errorf("with %d descriptors, writes have ended: %v", left, s.Err())
				}
				kit.Must(0, s.Close())
			}
			if errors.Is(err, ErrDamaged) || left > 64 {
				t.Fatalf("with %d descriptors: %v", left, err)
			}
			succeeded = err == nil
		})
		a.expectWhole(t, repo)
	}
}
