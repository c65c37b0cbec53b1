package node_test

import (
	"cmp"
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
	for i := range 3 + s.IntN(3) {
		m := newMember(t, string(rune('A'+i)))
		for j, earlier := range s.Perm(i) {
			if j == 0 || s.IntN(3) == 0 {
				s.join(m, s.members[earlier])
			}
		}
		s.members = append(s.members, m)
	}
	for _, m := range s.members {
		s.chooseSources(m)
		m.endpoint.IsLagging.Store(s.IntN(3) == 0)
		m.takeSnapshot(t)
		m.start(t)
	}
	s.addChain()
	return s
}

// chooseSources gives most nodes some, often beyond their own peers.
func (s *simulation) chooseSources(m *member) {
	if s.IntN(4) == 0 {
		return
	}
	for _, source := range m.upstream() {
		if s.IntN(3) > 0 {
			m.sources = append(m.sources, source)
			s.note("%s has the source %s", m.name, source.name)
		}
	}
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
	switch roll := s.IntN(118); {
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
	case roll < 98:
		s.note("%s is killed", m.name)
		m.kill()
		if s.IntN(2) == 0 {
			m.start(s.t)
		}
	case roll < 102:
		by := pick(s, []time.Duration{-time.Hour, -time.Second, time.Second, time.Hour})
		s.note("%s's clock steps by %s", m.name, by)
		m.machine.stepWall(by)
	case roll < 107:
		s.restartInThePast(m)
	default:
		time.Sleep(200 * time.Millisecond) // long enough for a comparison
	}
}

// restartInThePast cuts a node off, and starts it after its bound with the clock set back to when it stopped.
func (s *simulation) restartInThePast(m *member) {
	m.stop()
	for _, l := range m.peers {
		s.breakLinks(l, "cut", (*kit.Relay).Cut)
	}
	for _, source := range m.sources {
		s.revoke(source, s.takeNewest())
	}
	time.Sleep(simulatedBound)
	m.machine.stepWall(-time.Since(m.stoppedAt))
	m.machine.boots.Add(s.Int64N(2))
	s.note("%s restarts with its clock set back", m.name)
	m.start(s.t)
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

// simulatedBound is a few comparisons long, so that nodes are often on either side of it.
const simulatedBound = 600 * time.Millisecond

// askOffline still lets the node ask its endpoint.
func (m *member) askOffline(c *trialChain, bound time.Duration) *node.Verdict {
	options := node.Options{Offline: true, MaxStaleness: bound, RPC: []string{kit.ContractChain + "=" + m.endpoint.URL}}
	return verifyBytes(m.Node, kit.CAR(c.tip), options)[0]
}

// checkVerdicts asks each running node about every chain at once, and lets it ask its peers about a few.
func (s *simulation) checkVerdicts() {
	type question struct {
		*member
		chain   *trialChain
		way     string
		bound   time.Duration
		verdict *node.Verdict
	}
	asked := time.Now()
	var questions []*question
	var callers sync.WaitGroup
	for _, m := range s.members {
		for _, c := range s.chains {
			q := &question{member: m, chain: c, way: "offline", bound: pick(s, []time.Duration{0, simulatedBound})}
			if s.IntN(len(s.chains)) < 2 {
				q.way = pick(s, []string{"whole", "by CID"})
			}
			if m.Node == nil {
				continue
			}
			questions = append(questions, q)
			callers.Go(func() {
				options := hasty
				options.MaxStaleness = q.bound
				switch q.way {
				case "offline":
					q.verdict = m.askOffline(c, q.bound)
				case "whole":
					q.verdict = verifyBytes(m.Node, kit.CAR(c.tip), options)[0]
				default:
					q.verdict = kit.Must(m.VerifyCID(s.t.Context(), c.tip.CID, options))
				}
			})
		}
	}
	callers.Wait()
	for _, q := range questions {
		fault := q.faultIn(q.verdict, q.chain)
		if q.bound > 0 && q.verdict.Status == node.Valid {
			fault = cmp.Or(fault, q.faultUnderBound(q.verdict, q.chain, asked.Add(-q.bound)))
		}
		if fault != "" {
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
	hadRevoked := func(source *member) bool {
		at := source.revokedAt[c]
		return !at.IsZero() && at.Before(asOf.Time)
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
	case slices.ContainsFunc(m.sources, hadRevoked):
		return "though one of its sources had acknowledged the revocation by then"
	case !asOf.Time.IsZero() && !slices.ContainsFunc(m.peers, explains):
		return "though every peer that it could reach then had acknowledged the revocation"
	}
	return ""
}

// faultUnderBound is for a valid verdict. The node must have known every revocation that any of its sources had
// acknowledged before the bound began, by the simulation's clock and not by its own.
func (m *member) faultUnderBound(verdict *node.Verdict, c *trialChain, boundBegan time.Time) string {
	for _, source := range m.sources {
		if at := source.revokedAt[c]; !at.IsZero() && at.Before(boundBegan) {
			return fmt.Sprintf("though its source %s acknowledged the revocation %s before the bound",
				source.name, boundBegan.Sub(at))
		}
	}
	if len(m.peers) > 0 && verdict.RevocationsAsOf.Time.Before(boundBegan) {
		return "which is before the bound"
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
			kit.Eventually(s.t, fmt.Sprintf("%s calls %s %s", m.name, c.name, want), func() bool {
				return kit.Summary(m.askOffline(c, time.Minute)) == want
			})
		}
		kit.Eventually(s.t, m.name+" owns all that it is owed", func() bool {
			stats := m.Stats()
			return stats.Store.Revocations >= int64(len(owed)) && stats.Pending <= mayBeLost
		})
	}
}
