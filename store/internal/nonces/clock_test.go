package nonces

import (
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

const (
	start, hour, lifetime = 1_000_000, 3600, 300
	ofKey, ofWallet       = 5 * time.Second, 30 * time.Second
)

// machine is a log with a clock and a power switch.
type machine struct {
	*Log
	t        *testing.T
	boot     string
	clock    int64
	capacity int
	count    int
}

func startMachine(t *testing.T) *machine {
	m := &machine{t: t, boot: "a", clock: start, capacity: 1000}
	m.Log = open(t, t.TempDir(), m.boot, m.clock, m.capacity)
	return m
}

func (m *machine) kill() {
	_ = m.file.Close() // Close may have done so
	m.Log = open(m.t, m.folder, m.boot, m.clock, m.capacity)
}

func (m *machine) restart() {
	kit.Must(0, m.Close())
	m.kill()
}

// cutPower loses all of the last segment that was not waited for, and starts again with the clock moved.
func (m *machine) cutPower(clockMoves int64) {
	kit.Must(0, m.file.Truncate(int64(recordSize)))
	m.boot += "a"
	m.clock += clockMoves
	m.kill()
}

type nonce struct {
	number int
	second int64
	ahead  time.Duration
}

func (m *machine) fresh(second int64, ahead time.Duration) nonce {
	m.count++
	return nonce{m.count, second, ahead}
}

func (m *machine) spend(n nonce) error {
	return m.Spend(keyOf(n.number), n.second, n.ahead, Bounds{m.clock, m.clock - lifetime, m.capacity})
}

// serve spends a key's nonce in each of some seconds.
func (m *machine) serve(seconds int) (spent []nonce) {
	m.t.Helper()
	for range seconds {
		m.clock++
		n := m.fresh(m.clock, ofKey)
		if err := m.spend(n); err != nil {
			m.t.Fatalf("at %d: %v", m.clock-start, err)
		}
		spent = append(spent, n)
	}
	return spent
}

// wantFresh checks that a fresh nonce passes or not, and that the log says so beforehand.
func (m *machine) wantFresh(ahead time.Duration, passes bool) {
	m.t.Helper()
	refuses := m.Refuses(m.clock, ahead)
	if err := m.spend(m.fresh(m.clock, ahead)); (err == nil) != passes || refuses == passes {
		m.t.Errorf("at %d, for %s ahead: got %v, and it says that it refuses: %v", m.clock-start, ahead, err, refuses)
	}
}

// wantNoReplay sends each nonce again when the clock shows its date.
func (m *machine) wantNoReplay(spent []nonce) {
	m.t.Helper()
	for _, n := range spent {
		m.clock = n.second
		if m.spend(n) == nil {
			m.t.Fatalf("the nonce of %d passed again", n.second-start)
		}
	}
}

func TestRequestsPassOnceAClockThatStartedAheadIsPutRight(t *testing.T) {
	for name, then := range map[string]func(*machine){
		"at once": func(*machine) {}, "after a restart": (*machine).restart, "after a kill": (*machine).kill,
	} {
		t.Run(name, func(t *testing.T) {
			m := startMachine(t)
			lost := append(m.serve(20), m.fresh(m.clock+30, ofWallet))
			kit.Must(0, m.spend(lost[20]))
			cut := m.clock
			m.cutPower(hour)
			m.wantFresh(ofKey, false)
			then(m)
			m.clock = cut + 7
			then(m)
			m.wantFresh(ofKey, true)
			m.wantFresh(ofWallet, false)
			m.clock = cut + 32
			m.wantFresh(ofWallet, true)
			then(m)
			m.clock = cut + hour
			m.wantFresh(ofKey, true)
			m.wantNoReplay(lost)
		})
	}
}

func TestWhatWasServedWhileTheClockWasAheadIsRefusedOnlyWhenThatTimeComes(t *testing.T) {
	m := startMachine(t)
	m.serve(20)
	m.cutPower(hour)
	m.clock += 7
	early := m.serve(lifetime + 50) // so that some are forgotten
	m.clock -= hour
	m.restart()
	m.wantFresh(ofKey, true)
	m.clock = early[0].second
	m.wantFresh(ofKey, false)
	m.wantNoReplay(early)
	m.wantFresh(ofKey, true)
}

func TestASecondPowerCutLeavesThePresentOpen(t *testing.T) {
	m := startMachine(t)
	m.clock += hour
	early := m.serve(20)
	m.cutPower(-hour)
	m.clock += 7
	m.wantFresh(ofKey, true)
	m.wantNoReplay(early)
}

func TestAClockThatStartsBehindLetsNoLostNonceThrough(t *testing.T) {
	m := startMachine(t)
	lost := m.serve(20)
	m.cutPower(-hour)
	m.wantNoReplay(lost)
}

func TestAClockThatIsSetBackIntoWhatIsForgottenRefusesAndSaysSo(t *testing.T) {
	m := startMachine(t)
	spent := m.serve(lifetime + 50)
	right := m.clock
	m.clock = start + 10
	m.restart()
	m.wantFresh(ofKey, false)
	m.wantNoReplay(spent)
	m.clock = right + 1
	m.wantFresh(ofKey, true)
}

func TestAfterAPowerCutKeysAndWalletsEachHaveTheirWait(t *testing.T) {
	m := startMachine(t)
	m.cutPower(0)
	for _, c := range []struct {
		after  int64
		ahead  time.Duration
		passes bool
	}{{6, ofKey, false}, {7, ofKey, true}, {31, ofWallet, false}, {32, ofWallet, true}} {
		m.clock = start + c.after
		m.restart()
		m.wantFresh(c.ahead, c.passes)
	}
}

func TestNoNonceIsAcceptedTwiceWhateverHappens(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	m := startMachine(t)
	m.capacity = 50
	steps := []int64{0, 0, 0, 20, -20, 400, -400, hour, -hour}
	var made []nonce
	accepted := map[nonce]bool{}
	for range 6000 {
		switch event := random.IntN(400); {
		case event == 0:
			m.restart()
		case event == 1:
			m.kill()
		case event == 2:
			m.cutPower(steps[random.IntN(len(steps))])
		case event == 3:
			m.clock += steps[random.IntN(len(steps))]
		case event < 80:
			m.clock++
		}
		ahead := []time.Duration{ofKey, ofWallet}[random.IntN(2)]
		n := m.fresh(m.clock+int64(ahead.Seconds())-random.Int64N(8), ahead)
		if len(made) > 0 && random.IntN(2) == 0 {
			n = made[len(made)-1-random.IntN(min(len(made), 400))]
		} else {
			made = append(made, n)
		}
		if m.spend(n) != nil {
			continue
		}
		if accepted[n] {
			t.Fatalf("%+v was accepted twice", n)
		}
		accepted[n] = true
	}
	if len(accepted) < len(made)/3 {
		t.Errorf("only %d of %d were accepted", len(accepted), len(made))
	}
	m.clock += 100 * hour
	m.serve(1)
	m.restart()
	if files := kit.Must(os.ReadDir(m.folder)); len(files) > 4 {
		t.Errorf("%d files are left", len(files))
	}
}

func TestSparseUseNeverFillsTheGapThatAJumpLeft(t *testing.T) {
	var set spans
	var added []int64
	now := int64(start)
	for i := range 10 * mostSpans {
		now += 3
		if i == 5*mostSpans {
			now += hour
		}
		set = set.with(now, span{now, now})
		added = append(added, now)
	}
	if slices.ContainsFunc(added, func(second int64) bool { return !set.covers(second, 0) }) {
		t.Error("a second was dropped")
	}
	if len(set) > mostSpans || set.covers(now-hour, 0) {
		t.Errorf("there are %d spans, and the true time is covered: %v", len(set), set.covers(now-hour, 0))
	}
}

// writeAsRelease80104f0 adds a segment as that release does, which knows no summary.
func writeAsRelease80104f0(folder, name string, floor int64, spent nonce) {
	header, record := encode(Key{}, floor), encode(keyOf(spent.number), spent.second)
	kit.Must(0, os.WriteFile(filepath.Join(folder, name), append(header[:], record[:]...), 0o600))
}

func TestAnEarlierReleasesSegmentsAreHeeded(t *testing.T) {
	for _, isAfterDowngrade := range []bool{false, true} {
		m := startMachine(t)
		kit.Must(0, m.Close())
		if !isAfterDowngrade {
			kit.Must(0, errors.Join(os.RemoveAll(m.folder), os.Mkdir(m.folder, 0o700)))
		}
		spent := m.fresh(start+hour+1, ofKey)
		writeAsRelease80104f0(m.folder, "0000000000000002", start+hour, spent)
		m.kill()
		m.restart()
		m.wantFresh(ofKey, false) // the floor may be right and the clock wrong
		m.wantNoReplay([]nonce{spent})
		m.wantFresh(ofKey, true)
	}
}

func TestDamageLetsNoReplayThrough(t *testing.T) {
	for name, damage := range map[string]func(m *machine) error{
		"a damaged summary": func(m *machine) error {
			return os.WriteFile(filepath.Join(m.folder, summaryFile), []byte("crc?{}"), 0o600)
		},
		"no summary": func(m *machine) error { return os.Remove(filepath.Join(m.folder, summaryFile)) },
		"no segments": func(m *machine) (err error) {
			for _, s := range m.segments {
				err = errors.Join(err, os.Remove(m.path(s)))
			}
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := startMachine(t)
			spent := m.serve(5)
			m.clock += hour
			spent = append(spent, m.serve(5)...)
			m.restart() // which deletes nothing that is remembered
			kit.Must(0, errors.Join(m.Close(), damage(m)))
			m.clock = start - hour
			m.kill()
			m.wantNoReplay(spent)
		})
	}
}

func TestANonceIsRefusedIfItsSecondCannotBeNoted(t *testing.T) {
	m := startMachine(t)
	obstacle := filepath.Join(m.folder, summaryFile+".new")
	kit.Must(0, os.Mkdir(obstacle, 0o700))
	n := m.fresh(m.clock, ofKey)
	for try := range 2 {
		if m.spend(n) == nil {
			t.Fatalf("it passed on try %d", try)
		}
	}
	kit.Must(0, errors.Join(os.Remove(obstacle), m.spend(n)))
	m.cutPower(-hour)
	m.wantNoReplay([]nonce{n})
}
