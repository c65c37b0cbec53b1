package nonces

import (
	"encoding/binary"
	"errors"
	"os"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func keyOf(n int) (key Key) {
	binary.BigEndian.PutUint64(key[:], uint64(n)+1)
	return key
}

func open(t *testing.T, folder, boot string, now int64, capacity int) *Log {
	l := kit.Must(Open(folder, boot, time.Unix(now, 0), capacity))
	t.Cleanup(func() { _ = l.endSegment() })
	return l
}

func TestAFullTableStillTakesWhatIsNew(t *testing.T) {
	folder := t.TempDir()
	l := open(t, folder, "a", 1, 1000)
	const count = 3 * recordsPerSegment
	for n := range count {
		kit.Must(0, l.Spend(keyOf(n), int64(1+n/100), 0, Bounds{int64(1 + n/100), 0, 1000}))
	}
	files := kit.Must(os.ReadDir(folder))
	if len(files) > 4 || !errors.Is(l.Spend(keyOf(0), 1, 0, Bounds{count, 0, 1000}), ErrTooOld) {
		t.Errorf("%d files are left, or the first nonce passed again", len(files))
	}
}

func TestOnlyALogThatMayHaveLostSomeRefusesWhatIsFresh(t *testing.T) {
	for name, c := range map[string]struct {
		happen func(l *Log)
		boot   string
		want   error
	}{
		"a kill":              {func(*Log) {}, "a", nil},
		"a stop and a reboot": {func(l *Log) { kit.Must(0, l.Close()) }, "b", nil},
		"half a record":       {func(l *Log) { kit.Must(l.file.Write([]byte("half"))) }, "a", nil},
		"a power cut":         {func(*Log) {}, "b", ErrTooOld},
		"an unknown boot":     {func(*Log) {}, "", ErrTooOld},
		"a flipped bit":       {func(l *Log) { kit.Must(l.file.WriteAt([]byte{9}, int64(recordSize))) }, "a", ErrTooOld},
	} {
		folder := t.TempDir()
		l := open(t, folder, "a", 100, 10)
		kit.Must(0, l.Spend(keyOf(1), 100, 0, Bounds{100, 0, 10}))
		c.happen(l)
		l = open(t, folder, c.boot, 100, 10)
		again := l.Spend(keyOf(1), 100, 0, Bounds{100, 0, 10})
		fresh := l.Spend(keyOf(2), 100, 0, Bounds{100, 0, 10})
		if again == nil || !errors.Is(fresh, c.want) {
			t.Errorf("after %s: %v for the spent one, and %v for a fresh one", name, again, fresh)
		}
	}
}

func TestANonceThatCannotBeWrittenIsNeitherAcceptedNorSpent(t *testing.T) {
	l := open(t, t.TempDir(), "a", 100, 10)
	kit.Must(0, l.file.Close())
	first := l.Spend(keyOf(1), 100, 0, Bounds{100, 0, 10})
	second := l.Spend(keyOf(1), 100, 0, Bounds{100, 0, 10})
	if first == nil || second != nil {
		t.Errorf("got %v, then %v", first, second)
	}
}

func TestANonceThatCameBackOutlastsItsFirstUse(t *testing.T) {
	folder := t.TempDir()
	l := open(t, folder, "a", 100, 10)
	kit.Must(0, l.Spend(keyOf(1), 100, 0, Bounds{100, 0, 10}))
	kit.Must(0, l.Spend(keyOf(1), 500, 0, Bounds{500, 200, 10}))
	kit.Must(0, l.Close())
	if err := open(t, folder, "a", 500, 10).Spend(keyOf(1), 500, 0, Bounds{500, 200, 10}); !errors.Is(err, ErrSpent) {
		t.Errorf("got %v", err)
	}
}

func TestAFloodThatIsDatedAheadShutsNobodyOut(t *testing.T) {
	l := open(t, t.TempDir(), "a", 100, 10)
	for n := range 50 {
		kit.Must(0, l.Spend(keyOf(n), 105, 0, Bounds{100, 0, 10}))
	}
	if err := l.Spend(keyOf(50), 99, 0, Bounds{100, 0, 10}); err != nil {
		t.Error(err)
	}
}
