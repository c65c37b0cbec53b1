// Package node is a cacaonode: a store, a network and the verifier, wired together.
//
// Start with [Open]. A node looks for a chain's tokens in the input, then its store, then its peers.
// Call [Node.Listen] to serve the store to peers as well, and see package api for HTTP.
package node

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gofrs/flock"
	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/node/internal/ethrpc"
	"github.com/cacaonode/cacaonode/node/internal/freshness"
	"github.com/cacaonode/cacaonode/node/internal/intake"
	"github.com/cacaonode/cacaonode/store"
)

// ErrBadRequest matches an error that is the fault of a call's options or arguments.
var ErrBadRequest = errors.New("the request is not valid")

type requestError struct{ error }

func (requestError) Is(target error) bool { return target == ErrBadRequest }

func badRequest(format string, args ...any) error { return requestError{fmt.Errorf(format, args...)} }

// Node is an open repo. It is safe for concurrent use.
type Node struct {
	repo   string
	config config.Config
	logger *slog.Logger
	lock   *flock.Flock
	store  *store.Store
	intake *intake.Intake
	rpc    *ethrpc.Pool

	stopFollowing func() // nil unless the store is shared

	owners atomic.Pointer[chain.Owners] // in place of those in config
	keys   atomic.Pointer[chain.Keys]   // likewise

	peerIDs   []string                 // of the configured peers
	sourceIDs atomic.Pointer[[]string] // network.sources, less the node itself and its replicas
	clock     *freshness.Clock

	// From earlier runs.
	saved        freshness.Times
	savedLevelAt time.Time // the last time that it was level with any configured peer
	bitswapOnly  []string

	signatures *chain.Cache
	chains     *lru.Cache[cid.Cid, cachedChain]          // nil if turned off
	texts      *lru.Cache[[sha256.Size]byte, cachedText] // likewise

	starting sync.Mutex
	network  atomic.Pointer[exchange.Network] // nil until it is needed
	serving  atomic.Bool
	closed   atomic.Bool // set under starting

	fetchedBlocks, wholeFetches, shortFetches atomic.Int64
}

// signaturesCached is enough for the parents that the chains of one import share.
const signaturesCached = 4096

// Open takes a repo, making it if need be. It waits while another command has the repo, and returns
// [ErrDaemon] if a daemon has it, or [ErrDamaged]. A nil logger discards.
func Open(ctx context.Context, repo string, settings config.Config, logger *slog.Logger) (*Node, error) {
	return openWithClock(ctx, repo, settings, logger, freshness.NewClock(freshness.ReadMachine))
}

func openWithClock(
	ctx context.Context, repo string, settings config.Config, logger *slog.Logger, clock *freshness.Clock,
) (*Node, error) {
	sourceIDs, sourcesErr := parseSources(settings.Network.Sources)
	err := errors.Join(settings.Validate(), exchange.CheckPeers(settings.Network.Peers), sourcesErr, CheckKeys(settings.Keys))
	if err != nil {
		return nil, err
	}
	if logger == nil {
		logger = slog.New(slog.DiscardHandler)
	}
	warnOfLimitsPastCapacity(settings.Limits, logger)
	lock, err := lockRepo(ctx, repo, logger)
	if err != nil {
		return nil, err
	}
	n := &Node{
		repo: repo, config: settings, logger: logger, lock: lock, clock: clock,
		rpc: ethrpc.NewPool(settings.Cache.RPC.Duration), signatures: chain.NewCache(signaturesCached),
	}
	n.SetOwners(settings.Owners)
	n.SetKeys(settings.Keys)
	if size := settings.Cache.Chains; size > 0 { // lru.New fails only for a size below one
		n.chains, _ = lru.New[cid.Cid, cachedChain](size)
		n.texts, _ = lru.New[[sha256.Size]byte, cachedText](size)
	}
	if n.store, err = openStore(ctx, repo, settings.Store, logger); err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	n.intake = &intake.Intake{
		Store: n.store, Network: announcer{&n.network}, Logger: logger, CacheBytes: int64(settings.Cache.FetchedBytes),
	}
	for _, sentence := range n.store.Mended() {
		logger.Warn(sentence)
	}
	n.loadPeerState(ctx, sourceIDs)
	if n.store.IsShared() {
		n.stopFollowing = n.followReplicas()
	}
	return n, nil
}

// Close leaves the network, closes the store and frees the repo.
func (n *Node) Close() error {
	n.starting.Lock()
	defer n.starting.Unlock()
	if wasClosed := n.closed.Swap(true); wasClosed {
		return nil
	}
	if n.stopFollowing != nil {
		n.stopFollowing()
	}
	var networkErr error
	if network := n.network.Load(); network != nil {
		networkErr = network.Close()
		n.savePeerState(network)
	}
	n.rpc.Close()
	return errors.Join(networkErr, n.store.Close(), n.lock.Close())
}

// Repo returns the repo's folder.
func (n *Node) Repo() string { return n.repo }

// IsNew reports whether [Open] made the store, which then knows of no revocation.
func (n *Node) IsNew() bool { return n.store.IsNew() }

// Config returns the settings that the node was opened with.
func (n *Node) Config() config.Config { return n.config }

// SetOwners replaces the settings' owners for the calls that begin from now on. The node keeps the map,
// so do not change it afterwards.
func (n *Node) SetOwners(owners map[string][]string) { n.owners.Store(new(chain.Owners(owners))) }

// CheckKeys names a pinned key that could never sign for its DID.
func CheckKeys(keys map[string][]string) error {
	for id, pinned := range keys {
		for _, key := range pinned {
			if err := (chain.Keys{}).Pin(id, key); err != nil {
				return fmt.Errorf("cannot pin that key: %w", err)
			}
		}
	}
	return nil
}

// SetKeys replaces the settings' pinned keys as [Node.SetOwners] does the owners. One that fails [CheckKeys] signs nothing.
func (n *Node) SetKeys(keys map[string][]string) { n.keys.Store(new(chain.Keys(keys))) }

// Health returns the failure, if any, that keeps the node from storing anything until it is restarted.
func (n *Node) Health() error {
	if n.closed.Load() {
		return errors.New("the node is closed")
	}
	return n.store.Err()
}
