package node_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/host"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// patient would outlast the test, so a verdict that comes back did not wait for its deadline.
var patient = node.Options{Timeout: time.Hour}

func listenIn(t testing.TB, repo string, adjust ...func(*config.Config)) *node.Node {
	// Without the periodic read, only gossip and connecting can bring a revocation.
	n := openIn(t, repo, append(adjust, func(c *config.Config) { c.Network.CatchUp.Duration = time.Hour })...)
	kit.Must(0, n.Listen(t.Context()))
	return n
}

func listen(t testing.TB, adjust ...func(*config.Config)) *node.Node {
	return listenIn(t, t.TempDir(), adjust...)
}

func identityOf(t testing.TB, n *node.Node) node.Identity { return kit.Must(n.Identity(t.Context())) }

func peered(t testing.TB, peers ...*node.Node) func(*config.Config) {
	var addresses []string
	for _, peer := range peers {
		addresses = append(addresses, identityOf(t, peer).Addresses[0])
	}
	return func(c *config.Config) { c.Network.Peers = addresses }
}

func awaitRevocations(t testing.TB, n *node.Node, count int64) {
	t.Helper()
	kit.Eventually(t, fmt.Sprint(count, " revocations arrive"), func() bool { return n.Stats().Store.Revocations == count })
}

func TestFetchesOverTCPAndQUIC(t *testing.T) {
	for _, address := range []string{"/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"} {
		a := listen(t, func(c *config.Config) { c.Network.Listen = []string{address} })
		deep, inReCap := kit.Line("deep", 64), wallet.Give(app, "a/b x:", wallet.Give(wallet, "a/b x:"))
		store(t, a, deep, inReCap)
		for _, b := range []*node.Node{listen(t, peered(t, a)), open(t, peered(t, a))} {
			expect(t, summaryOf(b, deep, offline), "incomplete missing_proof")
			verdict := kit.Must(b.VerifyCID(t.Context(), deep.CID, patient))
			expect(t, fmt.Sprint(verdict.Status, len(verdict.Tokens), verdict.Tokens[63].Source), "valid64network")
			expect(t, summaryOf(b, deep, offline), "valid")
			expect(t, kit.Summary(verifyBytes(b, kit.CAR(inReCap.Alone()), patient)[0]), "valid")
			if stats := b.Stats().Store; stats.Tokens != 65 || stats.Roots != 0 {
				t.Errorf("after fetching 65 tokens: %+v", stats)
			}
		}
	}
}

func TestAProofThatNobodyHasIsNamedWithoutWaiting(t *testing.T) {
	a, tip := listen(t), kit.Line("gap", 3)
	b := listen(t, peered(t, a, listen(t)))
	store(t, a, tip.Alone())
	verdict := kit.Must(b.VerifyCID(t.Context(), tip.CID, patient))
	expect(t, fmt.Sprint(verdict.Status, " ", verdict.Problems[0].CID), "incomplete "+tip.Links[0].String())
	store(t, a, tip)
	expect(t, summaryOf(b, tip, patient), "valid")
}

func TestARestartedPeerIsRedialled(t *testing.T) {
	repo := t.TempDir()
	a := listenIn(t, repo)
	b := listen(t, peered(t, a))
	address, _, _ := strings.Cut(identityOf(t, a).Addresses[0], "/p2p/")
	kit.Must(0, a.Close())
	kit.Eventually(t, "the connection drops", func() bool { return b.Stats().Peers == 0 })
	tip := kit.Line("back", 2)
	expect(t, summaryOf(b, tip, patient), "incomplete missing_proof")
	a = listenIn(t, repo, func(c *config.Config) { c.Network.Listen = []string{address} })
	store(t, a, tip)
	kit.Eventually(t, "the peer is redialled", func() bool { return a.Stats().Peers == 1 })
	expect(t, summaryOf(b, tip, patient), "valid")
}

func TestFetchedTokensAreACacheOfLimitedSize(t *testing.T) {
	const limit = 6000
	a := listen(t)
	b := listen(t, peered(t, a), func(c *config.Config) { c.Cache.FetchedBytes = limit })
	pinned := kit.Line("pinned", 2)
	store(t, a, pinned)
	importBytes(b, []byte(pinned.String()), patient)
	for i := range 20 {
		tip := kit.Line(fmt.Sprint(i), 2)
		store(t, a, tip)
		expect(t, summaryOf(b, tip, patient), "valid")
	}
	if stats := b.Stats().Store; stats.CacheBytes > limit || stats.Tokens > 14 {
		t.Errorf("after fetching 42 tokens: %+v", stats)
	}
	expect(t, summaryOf(b, pinned, offline), "valid")
}

func TestAmongTenNodesAChainIsFoundOnThreeStrangers(t *testing.T) {
	fleet := []*node.Node{listen(t)}
	for i := 1; i < 10; i++ {
		fleet = append(fleet, listen(t, peered(t, fleet[i-1])))
	}
	tip := kit.Line("spread", 3)
	for i, link := range kit.All(tip) {
		store(t, fleet[2*i], link.Alone())
		kit.Eventually(t, "the link is announced", func() bool { return fleet[2*i].Stats().Announced > 0 })
	}
	// This one has only just dialled its one peer, so nothing but the DHT can lead it further.
	expect(t, summaryOf(open(t, peered(t, fleet[9])), tip, patient), "valid")
	expect(t, summaryOf(fleet[9], tip, patient), "valid")
}

func TestTheStoreIsAnnouncedAgain(t *testing.T) {
	a := listen(t, func(c *config.Config) { c.Network.Reannounce.Duration = 20 * time.Millisecond })
	store(t, a, kit.Line("again", 1))
	listen(t, peered(t, a))
	kit.Eventually(t, "one token is announced three times", func() bool { return a.Stats().Announced >= 3 })
}

func startHost(t testing.TB) host.Host {
	h := kit.Must(libp2p.New(libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0"), libp2p.DisableRelay()))
	t.Cleanup(func() { _ = h.Close() })
	return h
}

func addressOfHost(h host.Host) string { return h.Addrs()[0].String() + "/p2p/" + h.ID().String() }

func TestOnlyAPublicNodeAnnouncesToTheIPFSDHT(t *testing.T) {
	h := startHost(t)
	ipfs := kit.Must(dht.New(h, dht.Mode(dht.ModeServer)))
	defer func() { _ = ipfs.Close() }()
	isAnnounced := func(c cid.Cid) bool {
		return len(kit.Must(ipfs.ProviderStore().GetProviders(t.Context(), c.Hash()))) > 0
	}
	public := func(c *config.Config) { c.Network.Public, c.Network.Bootstrap = true, []string{addressOfHost(h)} }

	secret, known := kit.Line("secret", 1), kit.Line("known", 2)
	private := listen(t, func(c *config.Config) { c.Network.Peers = []string{addressOfHost(h)} })
	listen(t, peered(t, private))
	store(t, private, secret)
	store(t, listen(t, public), known)
	kit.Eventually(t, "both nodes announce", func() bool {
		return isAnnounced(known.CID) && isAnnounced(known.Links[0].CID) && private.Stats().Announced > 0
	})
	if isAnnounced(secret.CID) {
		t.Error("a private node announced to the IPFS DHT")
	}
	expect(t, summaryOf(open(t, public), known, patient), "valid")
}

func TestASwarmKeyKeepsOthersOut(t *testing.T) {
	keyed := func(digit string) string {
		repo := t.TempDir()
		kit.Must(0, os.WriteFile(filepath.Join(repo, "swarm.key"), []byte("/key/swarm/psk/1.0.0/\r\n/base16/\r\n"+strings.Repeat(digit, 64)), 0o600))
		return repo
	}
	a, tip := listenIn(t, keyed("a")), kit.Line("private", 2)
	store(t, a, tip)
	expect(t, summaryOf(openIn(t, keyed("a"), peered(t, a)), tip, patient), "valid")
	for _, repo := range []string{keyed("b"), t.TempDir()} {
		expect(t, summaryOf(openIn(t, repo, peered(t, a)), tip, node.Options{Timeout: 500 * time.Millisecond}), "incomplete missing_proof")
	}
}

func TestOnlyAllowedPeersMayFetch(t *testing.T) {
	repo, tip := t.TempDir(), kit.Line("allowed", 2)
	friend := openIn(t, repo)
	friendID := identityOf(t, friend).ID
	kit.Must(0, friend.Close())
	a := listen(t, func(c *config.Config) { c.Network.Allow = []string{friendID} })
	friend, other := listenIn(t, repo, peered(t, a)), listen(t, peered(t, a))
	store(t, a, tip)
	expect(t, summaryOf(other, tip, patient), "incomplete missing_proof")
	expect(t, summaryOf(friend, tip, patient), "valid")
	store(t, a, kit.Wallet("allowed").Revoke(tip))
	if awaitRevocations(t, friend, 1); other.Stats().Store.Tokens > 0 {
		t.Error("a revocation carried tokens to a peer that may not fetch")
	}
}

func TestARevocationCrossesTwoHopsAndReachesANodeThatWasDown(t *testing.T) {
	repo := t.TempDir()
	a := listen(t)
	b := listen(t, peered(t, a))
	c := listenIn(t, repo, peered(t, b))
	revoke := func(name string) *kit.Token {
		tip := kit.Line(name, 3)
		store(t, a, kit.Wallet(name).Revoke(tip.Links[0]))
		return tip
	}
	first := revoke("first")
	awaitRevocations(t, c, 1)
	expect(t, kit.Summary(verifyBytes(c, kit.CAR(first), offline)[0]), "invalid revoked")

	kit.Must(0, c.Close())
	second := revoke("second")
	awaitRevocations(t, b, 2)
	c = listenIn(t, repo, peered(t, b))
	awaitRevocations(t, c, 2)
	expect(t, kit.Summary(verifyBytes(c, kit.CAR(second), offline)[0]), "invalid revoked")
	kit.Eventually(t, "it knows that it has caught up", func() bool { return !c.Stats().CaughtUp.IsZero() })
}

func TestANewNodeCatchesUpOnManyPages(t *testing.T) {
	a := listen(t)
	var revocations []*kit.Token
	for i := range 600 {
		revocations = append(revocations, app.Revoke(app.Give(job, fmt.Sprint("nonce=", i))))
	}
	store(t, a, revocations...)
	awaitRevocations(t, listen(t, peered(t, a)), 600)
}

func TestAStrangerRevokesOnlyWhatIsHeldAndOnlyOnce(t *testing.T) {
	a := listen(t)
	stranger := listen(t, peered(t, a))
	held, last := app.Give(job, "a/b x:"), app.Give(job, "a/b y:")
	store(t, a, held, last)
	first := app.Revoke(held)
	store(t, stranger, first)
	awaitRevocations(t, a, 1)
	store(t, stranger, app.Revoke(app.Give(job, "a/b z:")), app.Revoke(held, "nonce=again"), app.Revoke(first), app.Revoke(last))
	kit.Eventually(t, "the last revocation arrives", func() bool { return summaryOf(a, last, offline) == "invalid revoked" })
	if stats := a.Stats().Store; stats.Revocations != 2 || stats.Tokens != 4 {
		t.Errorf("a stranger left %+v", stats)
	}
}

func TestWhoeverSuppliesAChainIsAskedWhetherItIsRevoked(t *testing.T) {
	a, tip := listen(t), kit.Line("asked", 3)
	store(t, a, tip, kit.Wallet("asked").Revoke(tip.Links[0]))
	b := listen(t)
	expect(t, summaryOf(b, tip, node.Options{Peers: identityOf(t, a).Addresses}), "invalid revoked")
	expect(t, summaryOf(b, tip, offline), "invalid revoked")
	// A node that does not stay online asks even when it lacks nothing.
	expect(t, kit.Summary(verifyBytes(open(t, peered(t, a)), kit.CAR(tip), node.Options{})[0]), "invalid revoked")
}

func TestANodeThatDoesNotStayHandsItsRevocationOver(t *testing.T) {
	a, tip := listen(t), kit.Line("handed", 2)
	store(t, a, tip)
	importBytes(open(t, peered(t, a)), kit.CAR(kit.Wallet("handed").Revoke(tip)), node.Options{})
	expect(t, summaryOf(a, tip, offline), "invalid revoked")
}

func BenchmarkRevocationAcrossTwoHops(b *testing.B) {
	first := listen(b)
	last := listen(b, peered(b, listen(b, peered(b, first))))
	var slowest time.Duration
	for count := int64(1); b.Loop(); count++ {
		b.StopTimer()
		name := fmt.Sprint(count)
		revocation := kit.Wallet(name).Revoke(kit.Line(name, 4))
		b.StartTimer()
		started := time.Now()
		store(b, first, revocation)
		awaitRevocations(b, last, count)
		slowest = max(slowest, time.Since(started))
	}
	b.ReportMetric(float64(slowest.Microseconds())/1e3, "slowest-ms")
}
