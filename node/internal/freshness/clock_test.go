package freshness

import (
	"runtime"
	"testing"
	"time"
)

func TestAnAgeNeverShrinks(t *testing.T) {
	reading := Reading{Wall: time.Unix(1e9, 0)} // of a machine that tells no uptime
	clock := NewClock(func() Reading { return reading })
	level := time.Now()
	for _, step := range []time.Duration{2 * time.Hour, -2 * time.Hour, -time.Hour} {
		reading.Wall = reading.Wall.Add(step)
		if age := clock.Age(level); age < time.Hour {
			t.Errorf("after a step of %s the age is %s", step, age)
		}
	}
	if age := clock.Age(time.Now()); age > time.Hour {
		t.Errorf("a time after the steps has the age %s", age)
	}
}

func TestATimeFromTheWallClockAloneIsTooOld(t *testing.T) {
	clock, now := NewClock(ReadMachine), time.Now()
	for _, at := range []time.Time{{}, now.Round(0), now.Add(time.Hour).Round(0)} {
		if age := clock.Age(at); age != Forever {
			t.Errorf("%v has the age %s", at, age)
		}
		if got := Later(at, now.Add(-time.Hour)); !IsTrusted(got) {
			t.Errorf("%v counts as later than a time that is trusted", at)
		}
	}
}

func TestAgesOutlastAProcessOnThisMachine(t *testing.T) {
	if runtime.GOOS != "linux" && runtime.GOOS != "darwin" {
		t.Skip("this system tells no boot")
	}
	level := time.Now().Add(-time.Hour)
	data, err := NewClock(ReadMachine).Save(Times{Sources: map[string]time.Time{"a": level, "never": {}}})
	if err != nil {
		t.Fatal(err)
	}
	next := NewClock(ReadMachine)
	loaded := next.Load(data).Sources
	if age := next.Age(loaded["a"]); len(loaded) != 1 || age < time.Hour || age > 2*time.Hour {
		t.Errorf("loaded %v, with the age %s", loaded, age)
	}
	if damaged := next.Load(data[:len(data)-1]).Sources; len(damaged) > 0 {
		t.Errorf("a damaged record gives %v", damaged)
	}
}
