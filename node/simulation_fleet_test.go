package node_test

import (
	"cmp"
	"fmt"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/p2p/net/pnet"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// member is one node of a simulated fleet, with what it must remember.
type member struct {
	*node.Node // nil while it is stopped
	memory
	name, id, repo string
	endpoint       *kit.Endpoint
	peers          []*link // to those that it names
	namedBy        []*link
	sources        []*member
	machine        machine
	stoppedAt      time.Time
	snapshots      []snapshot
}

// memory is what a node has acknowledged, by chain.
type memory struct {
	imported  map[*trialChain]bool
	revokedAt map[*trialChain]time.Time
}

func (m memory) clone() memory { return memory{maps.Clone(m.imported), maps.Clone(m.revokedAt)} }

type snapshot struct {
	memory
	repo string
}

// link is one node's naming of another.
type link struct {
	*kit.Relay
	from, to *member
	brokenAt time.Time // or zero
}

// Each member has a swarm key of its own, which only its links translate. Otherwise nodes that have met would
// dial each other directly, and no cut would hold.
func (m *member) swarmKey() []byte { return kit.Secret(m.name) }

func newMember(t *testing.T, name string) *member {
	m := &member{
		name: name, repo: t.TempDir(), endpoint: kit.StartEndpoint(t),
		memory: memory{map[*trialChain]bool{}, map[*trialChain]time.Time{}},
	}
	n := openIn(t, m.repo)
	m.id = identityOf(t, n).ID
	kit.Must(0, n.Close())
	kit.Must(0, os.WriteFile(filepath.Join(m.repo, "swarm.key"), fmt.Appendf(nil, "/key/swarm/psk/1.0.0/\n/base16/\n%x", m.swarmKey()), 0o600))
	return m
}

func (m *member) addPeer(t *testing.T, to *member, roundTrip time.Duration) *link {
	l := &link{Relay: kit.StartRelay(t, roundTrip), from: m, to: to}
	l.Wrap(func(dialler, target net.Conn) (net.Conn, net.Conn) {
		return kit.Must(pnet.NewProtectedConn(m.swarmKey(), dialler)), kit.Must(pnet.NewProtectedConn(to.swarmKey(), target))
	})
	m.peers, to.namedBy = append(m.peers, l), append(to.namedBy, l)
	return l
}

func (m *member) start(t *testing.T) {
	if m.Node != nil {
		return
	}
	m.Node = m.machine.listen(t, m.repo, asking(m.endpoint), func(c *config.Config) {
		c.Network.CatchUp.Duration = 150 * time.Millisecond
		for _, l := range m.peers {
			c.Network.Peers = append(c.Network.Peers, l.Address(l.to.id))
		}
		for _, source := range m.sources {
			c.Network.Sources = append(c.Network.Sources, source.id)
		}
	})
	for _, l := range m.namedBy {
		l.To(identityOf(t, m.Node).Addresses[0])
	}
}

func (m *member) stop() { m.end((*node.Node).Close) }
func (m *member) kill() { m.end((*node.Node).Kill) }

func (m *member) end(how func(*node.Node) error) {
	if m.Node == nil {
		return
	}
	for _, l := range m.namedBy { // its port may become another node's
		l.To("")
	}
	kit.Must(0, how(m.Node))
	m.Node, m.stoppedAt = nil, time.Now()
}

func (m *member) takeSnapshot(t *testing.T) {
	m.stop()
	m.snapshots = append(m.snapshots, snapshot{m.clone(), copyOfRepo(t, m.repo)})
}

func (m *member) restore(t *testing.T, from snapshot) {
	m.stop()
	before := m.revokedAt
	m.memory = from.clone()
	m.repo = copyOfRepo(t, from.repo)
	for c := range m.revokedAt { // what an earlier restore had lost counts only from when it is back
		m.revokedAt[c] = cmp.Or(before[c], time.Now())
	}
}

// upstream returns the members whose revocations reach this one, directly or through relays.
func (m *member) upstream() []*member {
	reached := []*member{m}
	for i := 0; i < len(reached); i++ {
		for _, l := range reached[i].peers {
			if !slices.Contains(reached, l.to) {
				reached = append(reached, l.to)
			}
		}
	}
	return reached[1:]
}

// mayHaveAnswered is false if the peer has been stopped, or every link with it broken, ever since some time.
func (l *link) mayHaveAnswered(since time.Time) bool {
	isOpen := func(l *link) bool { return l.brokenAt.IsZero() || !l.brokenAt.Before(since) }
	wasLinked := isOpen(l)
	for _, back := range l.to.peers {
		wasLinked = wasLinked || back.to == l.from && isOpen(back)
	}
	return wasLinked && (l.to.Node != nil || !l.to.stoppedAt.Before(since))
}
