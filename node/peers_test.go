package node_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-msgio"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// What the tests of revocations between peers share.

const (
	revoked = "invalid revoked"
	unknown = "incomplete revocations_unknown"

	farAway = 50 * time.Millisecond

	logProtocol, digestProtocol protocol.ID = "/cacaonode/revocations/1.0.0", "/cacaonode/revocations/2.0.0"
)

// brief is for a verdict that has to wait for a silent peer.
var brief = node.Options{Timeout: 300 * time.Millisecond}

// padding takes a token past 4,000 bytes.
var padding = fmt.Sprintf(`a/b x: {"padding":"%04000d"}`, 0)

func naming(addresses ...string) func(*config.Config) {
	return func(c *config.Config) { c.Network.Peers = addresses }
}

func asking(endpoint *kit.Endpoint) func(*config.Config) {
	return func(c *config.Config) {
		c.RPC, c.Cache.RPC.Duration = map[string]string{kit.ContractChain: endpoint.URL}, 0
	}
}

// relayTo returns a relay to a node, and the setting that names the node through it.
func relayTo(t testing.TB, n *node.Node, roundTrip time.Duration) (*kit.Relay, func(*config.Config)) {
	relay := kit.StartRelay(t, roundTrip)
	return relay, naming(relay.To(identityOf(t, n).Addresses[0]))
}

func farFrom(t testing.TB, n *node.Node) func(*config.Config) {
	_, setting := relayTo(t, n, farAway)
	return setting
}

// listenComparing is listenIn for a test that needs the periodic comparison.
func listenComparing(t testing.TB, repo string, adjust ...func(*config.Config)) *node.Node {
	n := openIn(t, repo, append(adjust, func(c *config.Config) { c.Network.CatchUp.Duration = 50 * time.Millisecond })...)
	kit.Must(0, n.Listen(t.Context()))
	return n
}

// awaitLevel waits for the end of a comparison that started after some time.
func awaitLevel(t testing.TB, n *node.Node, since time.Time) {
	t.Helper()
	kit.Eventually(t, "the node is level", func() bool { return n.Stats().CaughtUp.After(since) && n.Ready() == nil })
}

var ever time.Time

func summaryOfWhole(n *node.Node, tip *kit.Token, options node.Options) string {
	return kit.Summary(verifyBytes(n, kit.CAR(tip), options)[0])
}

func awaitSummary(t testing.TB, n *node.Node, tip *kit.Token, want string) {
	t.Helper()
	kit.Eventually(t, "the chain is "+want, func() bool { return summaryOfWhole(n, tip, brief) == want })
}

// revokedLines returns chains, and a revocation of each one's root.
func revokedLines(name string, count, depth int) (tips, revocations []*kit.Token) {
	for i := range count {
		name := fmt.Sprint(name, i)
		tip := kit.Line(name, depth)
		tips, revocations = append(tips, tip), append(revocations, kit.Wallet(name).Revoke(kit.All(tip)[depth-1]))
	}
	return tips, revocations
}

func revokedLine(name string) (tip, revocation *kit.Token) {
	tips, revocations := revokedLines(name, 1, 2)
	return tips[0], revocations[0]
}

func revokedByContract(name string) (tip, revocation *kit.Token) {
	contract := kit.ContractWallet(name)
	root := contract.Give(app, "a/b x:")
	return app.Give(job, "a/b x:", root), contract.Revoke(root)
}

func copyOfRepo(t testing.TB, repo string) string {
	copied := filepath.Join(t.TempDir(), "repo")
	kit.Must(0, os.CopyFS(copied, os.DirFS(repo)))
	kit.Must(0, filepath.Walk(copied, func(path string, _ os.FileInfo, _ error) error { return os.Chmod(path, 0o700) }))
	return copied
}

// tally asks about all the tips at once, and counts the answers.
func tally(tips []*kit.Token, ask func(*kit.Token) string) map[string]int {
	var mutex sync.Mutex
	var callers sync.WaitGroup
	counts := map[string]int{}
	for _, tip := range tips {
		callers.Go(func() {
			answer := ask(tip)
			mutex.Lock()
			defer mutex.Unlock()
			counts[answer]++
		})
	}
	callers.Wait()
	return counts
}

// asked is a question on the wire.
type asked struct {
	Summary        bool
	About          [][]byte
	Trace, Bundles []cid.Cid
	Report         struct{ Within, Hops int }
}

// answerAs has a host speak a protocol of revocations. To a nil answer it says nothing.
func answerAs(h host.Host, name protocol.ID, answer func(asked) []byte) {
	h.SetStreamHandler(name, func(stream network.Stream) {
		defer func() { _ = stream.Reset() }()
		reader, writer := msgio.NewVarintReader(stream), msgio.NewVarintWriter(stream)
		for data, err := reader.ReadMsg(); err == nil; data, err = reader.ReadMsg() {
			var q asked
			kit.Must(0, json.Unmarshal(data, &q))
			if reply := answer(q); reply != nil {
				_ = writer.WriteMsg(reply) // the node may have given up
			}
		}
	})
}

func neverAnswering(asked) []byte { return nil }

// holdingNothing answers a comparison, and nothing else.
func holdingNothing(q asked) []byte {
	if q.Summary {
		return []byte(`{"summaries":[{"count":0}]}`)
	}
	return nil
}

func connect(t testing.TB, h host.Host, n *node.Node) peer.ID {
	info := kit.Must(peer.AddrInfoFromString(identityOf(t, n).Addresses[0]))
	kit.Must(0, h.Connect(t.Context(), *info))
	return info.ID
}

// askAs puts one question to a node.
func askAs(t testing.TB, h host.Host, n *node.Node, question []byte) ([]byte, error) {
	stream := kit.Must(h.NewStream(t.Context(), connect(t, h, n), digestProtocol))
	defer func() { _ = stream.Reset() }()
	if err := msgio.NewVarintWriter(stream).WriteMsg(question); err != nil {
		return nil, err
	}
	return msgio.NewVarintReader(stream).ReadMsg()
}

// effectOnWire is how a peer names a revocation.
func effectOnWire(t testing.TB, revocation *kit.Token) string {
	loaded := kit.Must(chain.Load(t.Context(), kit.Holding(revocation), revocation.CID, chain.Options{}))
	_, effects := loaded.Holdings(chain.Options{At: time.Now()})
	return base64.StdEncoding.EncodeToString(slices.Concat(effects[0].Key[:], effects[0].By.Bytes(), effects[0].Target.Bytes()))
}

func giveNotice(t testing.TB, h host.Host, n *node.Node, revocation *kit.Token) {
	kit.Must(askAs(t, h, n, fmt.Appendf(nil, `{"notice":[%q]}`, effectOnWire(t, revocation))))
}
