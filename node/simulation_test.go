package node_test

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the simulation's first seed")
	seedCount = flag.Uint64("seeds", 4, "how many seeds the simulation runs")
)

// A seed fixes the fleet and the steps, but not how the nodes' own work interleaves with them.
func TestSimulatedFleets(t *testing.T) {
	var runs sync.WaitGroup
	slots := make(chan struct{}, 4) // a fleet mostly waits, so t.Parallel would run too few on a small machine
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		slots <- struct{}{}
		runs.Go(func() {
			defer func() { <-slots }()
			t.Run(fmt.Sprint("seed=", seed), func(t *testing.T) { simulate(t, seed) })
		})
	}
	runs.Wait()
}

func simulate(t *testing.T, seed uint64) {
	s := newSimulation(t, seed)
	defer func() {
		if t.Failed() {
			t.Logf("repeat with: go test ./node -run TestSimulatedFleets -seed %d -seeds 1\n%s", seed, strings.Join(s.history, "\n"))
		}
	}()
	for range 50 {
		s.step()
		if s.checkVerdicts(); t.Failed() {
			return
		}
	}
	s.heal()
	s.checkConvergence()
}

type trialChain struct {
	name            string
	tip, revocation *kit.Token
	wasRevoked      bool // anywhere
}

type simulation struct {
	*rand.Rand
	t       *testing.T
	members []*member
	links   []*link
	chains  []*trialChain
	history []string
}

func pick[T any](s *simulation, from []T) T { return from[s.IntN(len(from))] }

func (s *simulation) note(format string, args ...any) {
	s.history = append(s.history, time.Now().Format("05.000 ")+fmt.Sprintf(format, args...))
}

// newSimulation joins each node to an earlier one, and some to more, one way or both.
func newSimulation(t *testing.T, seed uint64) *simulation {
	s := &simulation{Rand: rand.New(rand.NewPCG(seed, 0)), t: t}
	for i := range 3 + s.IntN(2) {
		m := newMember(t, string(rune('A'+i)))
		for j, earlier := range s.Perm(i) {
			if j == 0 || s.IntN(3) == 0 {
				s.join(m, s.members[earlier])
			}
		}
		s.members = append(s.members, m)
	}
	for _, m := range s.members {
		m.endpoint.IsLagging.Store(s.IntN(3) == 0)
		m.takeSnapshot(t)
		m.start(t)
	}
	s.addChain()
	return s
}

func (s *simulation) join(a, b *member) {
	roundTrip := time.Duration(s.IntN(20)) * time.Millisecond
	for _, way := range pick(s, [][][2]*member{{{a, b}}, {{b, a}}, {{a, b}, {b, a}}, {{a, b}, {b, a}}}) {
		s.links = append(s.links, way[0].addPeer(s.t, way[1], roundTrip))
		s.note("%s names %s", way[0].name, way[1].name)
	}
}

func (s *simulation) addChain() {
	c := &trialChain{name: fmt.Sprint("chain", len(s.chains))}
	if s.IntN(2) == 0 {
		c.name += "-by-contract"
		c.tip, c.revocation = revokedByContract(c.name)
	} else {
		c.tip = kit.Line(c.name, 1+s.IntN(3))
		c.revocation = kit.Wallet(c.name).Revoke(pick(s, kit.All(c.tip)))
	}
	s.chains = append(s.chains, c)
}

// takeNewest returns a chain that is not revoked yet, and adds another.
func (s *simulation) takeNewest() *trialChain {
	s.addChain()
	return s.chains[len(s.chains)-2]
}

func (s *simulation) step() {
	m, l, c := pick(s, s.members), pick(s, s.links), pick(s, s.chains)
	switch roll := s.IntN(100); {
	case roll < 15:
		s.note("%s imports %s", m.name, c.name)
		m.start(s.t)
		m.imported[c] = importBytes(m.Node, kit.CAR(c.tip), hasty)[0].Stored || m.imported[c]
	case roll < 20:
		s.revoke(m, c)
	case roll < 34:
		s.revoke(m, s.takeNewest())
	case roll < 40: // the two sides of a cut grow by as much
		s.breakLinks(l, "cut", (*kit.Relay).Cut)
		s.revoke(l.from, s.takeNewest())
		s.revoke(l.to, s.takeNewest())
	case roll < 45:
		s.breakLinks(l, "cut", (*kit.Relay).Cut)
	case roll < 48:
		s.breakLinks(l, "held", (*kit.Relay).Hold)
	case roll < 66:
		s.note("%s and %s are joined", l.from.name, l.to.name)
		for _, l := range s.linksBeside(l) {
			l.brokenAt = time.Time{}
			l.Mend()
		}
	case roll < 70:
		s.note("%s is stopped and copied", m.name)
		m.takeSnapshot(s.t)
	case roll < 80:
		for i := 0; i < len(m.peers) && roll < 74; i++ { // so that it has only its repo to go by
			s.breakLinks(m.peers[i], "cut", (*kit.Relay).Cut)
		}
		s.note("%s restarts", m.name)
		m.stop()
		m.start(s.t)
	case roll < 85:
		which := s.IntN(len(m.snapshots))
		s.note("%s is restored from its copy %d", m.name, which)
		m.restore(s.t, m.snapshots[which])
		m.start(s.t)
	case roll < 92:
		m.endpoint.IsLagging.Store(!m.endpoint.IsLagging.Load())
		s.note("%s's endpoint lags: %v", m.name, m.endpoint.IsLagging.Load())
	default:
		time.Sleep(200 * time.Millisecond) // long enough for a comparison
	}
}

func (s *simulation) revoke(m *member, c *trialChain) {
	m.start(s.t)
	c.wasRevoked = true
	isStored := importBytes(m.Node, kit.CAR(c.revocation), node.Options{})[0].Stored
	if s.note("%s revokes %s: %v", m.name, c.name, isStored); isStored {
		m.acknowledge(c)
	}
}

func (m *member) acknowledge(c *trialChain) {
	if m.revokedAt[c].IsZero() {
		m.revokedAt[c] = time.Now()
	}
}

func (s *simulation) linksBeside(l *link) []*link {
	return slices.DeleteFunc(slices.Clone(s.links), func(other *link) bool {
		return other != l && (other.from != l.to || other.to != l.from)
	})
}

func (s *simulation) breakLinks(l *link, how string, breakOne func(*kit.Relay)) {
	s.note("%s and %s are %s", l.from.name, l.to.name, how)
	for _, l := range s.linksBeside(l) {
		if breakOne(l.Relay); l.brokenAt.IsZero() {
			l.brokenAt = time.Now()
		}
	}
}

// hasty keeps a silent peer from slowing the simulation. No check depends on an answer coming in time.
var hasty = node.Options{Timeout: 60 * time.Millisecond}

// askOffline still lets the node ask its endpoint.
func (m *member) askOffline(c *trialChain) *node.Verdict {
	return verifyBytes(m.Node, kit.CAR(c.tip), node.Options{Offline: true, RPC: []string{kit.ContractChain + "=" + m.endpoint.URL}})[0]
}

// checkVerdicts asks each running node about every chain at once, and lets it ask its peers about a few.
func (s *simulation) checkVerdicts() {
	type question struct {
		*member
		chain   *trialChain
		way     string
		verdict *node.Verdict
	}
	var questions []*question
	var callers sync.WaitGroup
	for _, m := range s.members {
		for _, c := range s.chains {
			q := &question{member: m, chain: c, way: "offline"}
			if s.IntN(len(s.chains)) < 2 {
				q.way = pick(s, []string{"whole", "by CID"})
			}
			if m.Node == nil {
				continue
			}
			questions = append(questions, q)
			callers.Go(func() {
				switch q.way {
				case "offline":
					q.verdict = m.askOffline(c)
				case "whole":
					q.verdict = verifyBytes(m.Node, kit.CAR(c.tip), hasty)[0]
				default:
					q.verdict = kit.Must(m.VerifyCID(s.t.Context(), c.tip.CID, hasty))
				}
			})
		}
	}
	callers.Wait()
	for _, q := range questions {
		if fault := q.faultIn(q.verdict, q.chain); fault != "" {
			s.t.Errorf("%s, asked %s, calls %s %q as of %s, %s", q.name, q.way, q.chain.name, kit.Summary(q.verdict), q.verdict.RevocationsAsOf.Time.Format("05.000"), fault)
		}
	}
	for _, q := range questions { // a revocation of what was imported is the node's own, whoever brought it
		if q.imported[q.chain] && kit.Summary(q.verdict) == revoked {
			q.acknowledge(q.chain)
		}
	}
}

// faultIn holds a verdict to its word. That does not name a peer, so any that may have answered will do.
func (m *member) faultIn(verdict *node.Verdict, c *trialChain) string {
	asOf := verdict.RevocationsAsOf
	explains := func(l *link) bool {
		at := l.to.revokedAt[c]
		return l.mayHaveAnswered(asOf.Time) && (at.IsZero() || !at.Before(asOf.Time))
	}
	switch {
	case asOf.Applies != (len(m.peers) > 0):
		return "and is wrong about having peers"
	case verdict.Status == node.Invalid && !c.wasRevoked:
		return "though nobody revoked it"
	case verdict.Status != node.Valid:
		return ""
	case !m.revokedAt[c].IsZero():
		return "though it acknowledged the revocation itself"
	case !asOf.Time.IsZero() && !slices.ContainsFunc(m.peers, explains):
		return "though every peer that it could reach then had acknowledged the revocation"
	}
	return ""
}

func (s *simulation) heal() {
	s.note("all is healed")
	for _, l := range s.links {
		l.brokenAt = time.Time{}
		l.Mend()
	}
	for _, m := range s.members {
		m.endpoint.IsLagging.Store(false)
		m.start(s.t)
	}
}

// owed returns the revocations that each node must come to hold: those of the nodes that it names, and of
// the nodes that name it those that touch its imports.
func (s *simulation) owed() map[*member]map[*trialChain]time.Time {
	owed := map[*member]map[*trialChain]time.Time{}
	for _, m := range s.members {
		owed[m] = maps.Clone(m.revokedAt)
	}
	for range s.members {
		for _, l := range s.links {
			maps.Copy(owed[l.from], owed[l.to])
			for c, at := range owed[l.from] {
				if l.to.imported[c] {
					owed[l.to][c] = at
				}
			}
		}
	}
	return owed
}

func (s *simulation) checkConvergence() {
	healedAt := time.Now()
	for m, owed := range s.owed() {
		kit.Eventually(s.t, m.name+" is level and ready", func() bool {
			return m.Ready() == nil && (len(m.peers) == 0 || m.Stats().CaughtUp.After(healedAt))
		})
		mayBeLost := 0 // by a restore, after it was named: then it stays pending
		for _, c := range s.chains {
			want := "valid"
			if _, isOwed := owed[c]; isOwed {
				want = revoked
			} else if c.wasRevoked {
				mayBeLost++
				continue
			}
			kit.Eventually(s.t, fmt.Sprintf("%s calls %s %s", m.name, c.name, want), func() bool { return kit.Summary(m.askOffline(c)) == want })
		}
		kit.Eventually(s.t, m.name+" owns all that it is owed", func() bool {
			stats := m.Stats()
			return stats.Store.Revocations >= int64(len(owed)) && stats.Pending <= mayBeLost
		})
	}
}
