package exchange

import (
	"bytes"
	"context"
	"io/fs"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/ipfs/go-cid"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multihash"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

const anyLoopbackPort = "/ip4/127.0.0.1/tcp/0"

// fixedBlocks is a Holder that never changes.
type fixedBlocks map[cid.Cid][]byte

func numberedBlocks(name string, count int) (fixedBlocks, []cid.Cid) {
	held, cids := fixedBlocks{}, []cid.Cid{}
	for i := range count {
		data := []byte(name + strconv.Itoa(i))
		c := cid.NewCidV1(cid.Raw, kit.Must(multihash.Sum(data, multihash.SHA2_256, -1)))
		held[c], cids = data, append(cids, c)
	}
	return held, cids
}

func (b fixedBlocks) Has(_ context.Context, c cid.Cid) (bool, error) { return b[c] != nil, nil }

func (b fixedBlocks) Get(_ context.Context, c cid.Cid) ([]byte, error) {
	if b[c] == nil {
		return nil, fs.ErrNotExist
	}
	return b[c], nil
}

func (b fixedBlocks) EachCID(_ context.Context, visit func(cid.Cid) error) error {
	for c := range b {
		if err := visit(c); err != nil {
			return err
		}
	}
	return nil
}

// blankLedger has no revocations and wants none.
type blankLedger struct{}

func (blankLedger) After(context.Context, string, int) ([]LogEntry, error)      { return nil, nil }
func (blankLedger) About(context.Context, []chain.SignedKey) ([]cid.Cid, error) { return nil, nil }
func (blankLedger) Bundle(context.Context, cid.Cid) ([]byte, error)             { return nil, nil }
func (blankLedger) Wants(context.Context, LogEntry, bool) (bool, error)         { return false, nil }
func (blankLedger) Receive(context.Context, []byte, bool) Receipt               { return Skipped }
func (blankLedger) Cursor(context.Context, string) (string, error)              { return "", nil }
func (blankLedger) SetCursor(context.Context, string, string) error             { return nil }

// warningLog keeps what is logged at WARN and above.
type warningLog struct {
	mutex sync.Mutex
	text  bytes.Buffer
}

func (w *warningLog) logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: slog.LevelWarn}))
}

func (w *warningLog) Write(line []byte) (int, error) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return w.text.Write(line)
}

func (w *warningLog) has(part string) bool {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return strings.Contains(w.text.String(), part)
}

// startTestHost fills in what the options leave out.
func startTestHost(t *testing.T, options Options) *Network {
	t.Helper()
	if options.Public && options.Bootstrap == nil {
		t.Fatal("a test must not join the real public network")
	}
	if options.Identity == nil {
		options.Identity = kit.Must(NewIdentity())
	}
	if options.Holder == nil {
		options.Holder = fixedBlocks{}
	}
	options.Ledger = blankLedger{}
	n := kit.Must(Start(options))
	t.Cleanup(func() {
		if n.ctx.Err() == nil {
			_ = n.Close()
		}
	})
	return n
}

func newTestPeer() (Identity, peer.ID) {
	identity := kit.Must(NewIdentity())
	return identity, kit.Must(peer.Decode(kit.Must(identity.ID())))
}

func addrInfoOf(address string) peer.AddrInfo { return *kit.Must(peer.AddrInfoFromString(address)) }

// canFetch asks for a block in a session with some more peers.
func canFetch(t *testing.T, n *Network, c cid.Cid, peers ...string) bool {
	session := kit.Must(n.NewSession(t.Context(), peers))
	defer session.Close()
	return len(kit.Must(session.Blocks(t.Context(), []cid.Cid{c}))) == 1
}

// servePublicDHT makes a node stand in for a server of the IPFS DHT.
func servePublicDHT(t *testing.T, n *Network, options ...dht.Option) *dht.IpfsDHT {
	table := kit.Must(dht.New(n.host, append(options, dht.Mode(dht.ModeServer), dht.ProviderDatastore(newProviderRecords(n)))...))
	t.Cleanup(func() { _ = table.Close() })
	return table
}
