package freshness

// A run hands its ages to the next, so that a restart does not use up a bound. They are trusted only within one
// boot of one machine. After that nothing tells how long the node was down, since the wall clock may have been set.

import (
	"encoding/json"
	"time"
)

// Times is when a node was last level with others, by peer ID.
type Times struct {
	Peers   map[string]time.Time // with each configured peer
	Sources map[string]time.Time // with each source, directly or through relays
}

type savedAges struct {
	At      Reading                  `json:"at"`
	Peers   map[string]time.Duration `json:"peers"`
	Sources map[string]time.Duration `json:"sources"`
}

// Save encodes the times that are trusted.
func (c *Clock) Save(times Times) ([]byte, error) {
	saved := savedAges{At: c.read()} // first, so that the time that this takes is counted twice and not missed
	saved.Peers = c.agesOf(times.Peers)
	saved.Sources = c.agesOf(times.Sources)
	return json.Marshal(saved)
}

func (c *Clock) agesOf(times map[string]time.Time) map[string]time.Duration {
	ages := map[string]time.Duration{}
	for id, at := range times {
		if age := c.Age(at); age != Forever {
			ages[id] = age
		}
	}
	return ages
}

// Load returns what [Clock.Save] encoded, or no times if their ages cannot be trusted.
func (c *Clock) Load(data []byte) Times {
	const oldest = 10 * 365 * 24 * time.Hour
	var saved savedAges
	err := json.Unmarshal(data, &saved)
	now := time.Now()
	passed, isKnown := c.read().since(saved.At)
	timesOf := func(ages map[string]time.Duration) map[string]time.Time {
		times := map[string]time.Time{}
		for id, age := range ages {
			if err == nil && isKnown && age >= 0 && max(age, passed) < oldest {
				times[id] = now.Add(-age - passed)
			}
		}
		return times
	}
	return Times{Peers: timesOf(saved.Peers), Sources: timesOf(saved.Sources)}
}
