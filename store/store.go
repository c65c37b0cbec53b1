// Package store keeps tokens by CID, with their indexes, tips and revocations.
//
// Start with [Open]. The store trusts its caller to have checked what it is given; it checks only that
// what it reads back is what it wrote. One process may have a repo's store open at a time, and any
// number the one in a database, by [OpenShared].
package store

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"

	"github.com/ipfs/go-cid"
	ds "github.com/ipfs/go-datastore"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store/internal/badgerdir"
)

var (
	// ErrNotFound means that the store does not hold a block or tip.
	ErrNotFound = errors.New("not in the store")
	// ErrDamaged means that what was read is not what was written.
	ErrDamaged = errors.New("the store is damaged")
)

// engine is the database under a store. A transaction is atomic, and on disk when Commit returns nil.
// After an error from Commit it may or may not have been applied. All methods are safe for concurrent use.
type engine interface {
	reader
	NewTransaction(ctx context.Context, readOnly bool) (ds.Txn, error)
	// snapshot returns the database as it is now, whatever is written until release.
	snapshot() (frozen reader, release func(), err error)
	// reserve refuses a write that could not be finished, or that would take the room of a more important one.
	reserve(d demand) error
	diskUsage() int64
	Close() error
}

// localFiles is what an engine adds whose files are in the repo, and so are the store's to look after.
type localFiles interface {
	// end is how far the database has been written. Call it while writes are held.
	end() (badgerdir.Position, error)
	// audit, called while writes are held, returns a check of the files that can run beside them.
	audit() func() ([]badgerdir.Damage, error)
	// reclaim gives the space of what was deleted back to the file system, if there is enough of it.
	reclaim(ctx context.Context, r reclaimOptions) (lacking int64, err error)
}

// reader fails with [ErrDamaged] for what it holds but cannot read.
type reader interface {
	Get(ctx context.Context, key ds.Key) ([]byte, error)
	Has(ctx context.Context, key ds.Key) (bool, error)
	// keys returns up to limit keys with a prefix, in order, that sort after a key. It seeks, which a
	// go-datastore query cannot.
	keys(prefix, after string, limit int) ([]string, error)
}

// Store is safe for concurrent use. A write that has returned nil survives a crash.
type Store struct {
	db      engine
	repo    string
	files   localFiles // nil if the store is shared
	witness *witness   // under writing; nil until the store is proven, and if it is shared
	replica *replica   // nil unless it is shared
	tables  tables     // likewise
	isNew   bool
	nonces  nonceKeeper

	// These are taken by holdUpkeep and holdWrites, in that order.
	upkeep  sync.Mutex
	writing contextMutex
	spared  *cid.Set // under writing: what was put since a collection began, or nil

	totals  atomic.Pointer[totals]
	failure atomic.Pointer[error]
	epoch   atomic.Uint64
	effects effects
	pending pendingSet

	stopReclaiming func()
}

// Stats counts what a store holds.
type Stats struct {
	Tokens      int64 `json:"tokens"`
	Roots       int64 `json:"roots"`
	Revocations int64 `json:"revocations"`
	CacheBytes  int64 `json:"cache_bytes"` // of fetched tokens that may be dropped
	DiskBytes   int64 `json:"disk_bytes,omitempty"`
}

// totals is written in every transaction that changes it.
type totals struct {
	Stats
	LogID     string `json:"log_id"`     // names this store's revocation log, so that peers notice a new one
	CacheNext uint64 `json:"cache_next"` // orders the cache, oldest first
	Commits   int64  `json:"commits"`
	Effects   digest `json:"effects"`
	// Unnamed counts the tokens and tips that damage took without a trace, until the loss is accepted.
	Unnamed int64 `json:"unnamed,omitempty"`
	// Deletions counts a shared store's commits that deleted tokens.
	Deletions int64 `json:"deletions,omitempty"`

	Index indexState `json:"index,omitempty"`
}

func newStore(db engine) *Store {
	s := &Store{db: db, writing: make(contextMutex, 1), stopReclaiming: func() {}}
	s.totals.Store(&totals{})
	return s
}

// frozenEngine reads from a snapshot.
type frozenEngine struct {
	reader
	unfrozen
}

type unfrozen struct{ engine }

// freeze returns a store, for reading only, that later writes do not change. then runs before any of those.
func (s *Store) freeze(ctx context.Context, then func()) (frozen *Store, release func(), err error) {
	_, resume, err := s.holdWrites(ctx)
	if err != nil {
		return nil, nil, err
	}
	defer resume()
	then()
	snapshot, release, err := s.db.snapshot()
	frozen = newStore(frozenEngine{snapshot, unfrozen{s.db}})
	if shared, ok := snapshot.(postgresReader); ok {
		frozen.tables = shared.tables
	}
	frozen.totals.Store(s.totals.Load())
	frozen.effects.own = s.effects.ownSince(0)
	return frozen, release, err
}

// Close waits for a write in progress, unless the store is shared.
func (s *Store) Close() error {
	s.stopReclaiming()
	if s.replica != nil { // whose write may be waiting for another replica's
		return s.db.Close()
	}
	_ = s.writing.lock(context.Background()) // it fails only when its context ends
	defer s.writing.unlock()
	err := errors.Join(s.db.Close(), s.witness.close())
	if s.nonces != nil {
		err = errors.Join(err, s.nonces.close())
	}
	return err
}

// Stats returns the current counts.
func (s *Store) Stats() Stats {
	stats := s.totals.Load().Stats
	stats.DiskBytes = s.db.diskUsage()
	return stats
}

// Err returns the failed write, if any, that has made the store read-only until it is opened again.
func (s *Store) Err() error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Epoch changes whenever tokens are deleted, so a caller can tell that its copies may be out of date.
func (s *Store) Epoch() uint64 { return s.epoch.Load() }

// Has reports whether the store holds a token.
func (s *Store) Has(ctx context.Context, c cid.Cid) (bool, error) {
	return s.has(ctx, cidKey(tokenSpace, c))
}

// Get returns a token's block, or the payload of a DagJWS.
func (s *Store) Get(ctx context.Context, c cid.Cid) ([]byte, error) {
	data, err := s.read(ctx, tokenSpace, c)
	if errors.Is(err, ErrNotFound) {
		return s.read(ctx, payloadSpace, c)
	}
	return data, err
}

// Blocks makes the store a [chain.Source] of its tokens.
func (s *Store) Blocks(ctx context.Context, want []cid.Cid) ([]chain.Block, error) {
	var found []chain.Block
	s, err := s.withBlocksOf(ctx, tokenSpace, want)
	if err != nil {
		return nil, err
	}
	for _, c := range want {
		data, err := s.read(ctx, tokenSpace, c)
		if err == nil {
			found = append(found, chain.Block{CID: c, Data: data, Origin: chain.FromStore})
		} else if !errors.Is(err, ErrNotFound) {
			return nil, err
		}
	}
	return found, nil
}

func (s *Store) read(ctx context.Context, space string, c cid.Cid) ([]byte, error) {
	if !fitsKey(c) {
		return nil, ErrNotFound
	}
	data, err := s.get(ctx, cidKey(space, c))
	if errors.Is(err, ErrDamaged) || err == nil && !(chain.Block{CID: c, Data: data}).IsIntact() {
		return nil, fmt.Errorf("%w: the block %s no longer hashes to its CID; run `cacaonode check`", ErrDamaged, c)
	}
	return data, err
}

// noLimits decodes whatever was once accepted, so that lowering a limit cannot strand a token.
var noLimits = chain.Limits{
	Block: math.MaxInt32, DID: math.MaxInt32, Resource: math.MaxInt32, Ability: math.MaxInt32, RSABits: math.MaxInt32,
	Nesting: math.MaxInt32, Proofs: math.MaxInt32, Abilities: math.MaxInt32, Caveats: math.MaxInt32,
}

// Token decodes a stored token, without checking its signature again.
func (s *Store) Token(ctx context.Context, c cid.Cid) (*chain.Token, error) {
	data, err := s.read(ctx, tokenSpace, c)
	if err != nil {
		return nil, err
	}
	t, err := chain.Decode(chain.Block{CID: c, Data: data}, noLimits)
	if err != nil {
		return nil, fmt.Errorf("the stored token %s does not decode: %s", c, err.Error())
	}
	return t, nil
}

func (s *Store) get(ctx context.Context, key string) ([]byte, error) {
	data, err := s.db.Get(ctx, ds.RawKey(key))
	if errors.Is(err, ds.ErrNotFound) {
		return nil, ErrNotFound
	}
	return data, err
}

func (s *Store) has(ctx context.Context, key string) (bool, error) {
	return s.db.Has(ctx, ds.RawKey(key))
}

// scan visits the keys with a prefix, a page at a time, so that visit may write.
func (s *Store) scan(ctx context.Context, prefix string, visit func(key string) error) error {
	const page = 1024
	for after := ""; ctx.Err() == nil; {
		keys, err := s.db.keys(prefix, after, page)
		if err != nil {
			return err
		}
		for _, after = range keys {
			if err := visit(after); err != nil {
				return err
			}
		}
		if len(keys) < page {
			return nil
		}
	}
	return ctx.Err()
}

func (s *Store) allKeys(ctx context.Context, prefix string) (keys []string, err error) {
	err = s.scan(ctx, prefix, func(key string) error {
		keys = append(keys, key)
		return nil
	})
	return keys, err
}

// scanCIDs is scan for the keys that end in a CID.
func (s *Store) scanCIDs(ctx context.Context, prefix string, visit func(c cid.Cid) error) error {
	return s.scan(ctx, prefix, func(key string) error { return visit(cidOf(key)) })
}

// EachCID visits the CID of every token.
func (s *Store) EachCID(ctx context.Context, visit func(c cid.Cid) error) error {
	return s.scanCIDs(ctx, tokenSpace, visit)
}
