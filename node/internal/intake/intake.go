// Package intake decides what becomes of the tokens and revocations that reach a node, by any way, and writes
// them. It is the only writer of revocations, so that none can fall between two paths.
//
// Who sent a revocation decides how it is kept:
//
//	sender               one that holds                           one that cannot be checked
//	caller or backup     in force                                 pending
//	configured peer      in force                                 pending
//	stranger             the first of a token that is held only   refused
//
// A stranger's is in force for ever if its target is kept, and otherwise only cached with it.
package intake

import (
	"context"
	"log/slog"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store"
)

// Sender is who an arrival came from.
type Sender int

// The senders. A peer's word that a token is revoked is believed only if the peer is configured.
const (
	Caller Sender = iota
	ConfiguredPeer
	Stranger
)

// Fate is what became of an arrival's revocations.
type Fate int

const (
	// Refused means that no revocation was kept, or that there was none.
	Refused Fate = iota
	// Pending means that the chains which it names are not valid, until it can be checked.
	Pending
	// Cached means in force for as long as the cache has its target.
	Cached
	// InForce means the node's own, for ever.
	InForce
)

// Arrival is one chain, or one revocation with its proof.
type Arrival struct {
	From Sender
	// Entry has the tokens, all authentic, and the effects of the revocations among them.
	Entry store.Entry
	// Unchecked is what a revocation would do that could not be checked.
	Unchecked []store.Pending
	// InUse has the keys of a chain that is being judged. A stranger may revoke those, though they are not stored.
	InUse []chain.SignedKey
}

// Result is what a call to [Intake.Take] did.
type Result struct {
	Fates []Fate // one for each arrival
	Added store.Added
}

// Network is told of what is on disk, and only after it is there.
type Network interface {
	Stored(tokens []cid.Cid)
	// Revoked says that the node has new revocations. Those that are given began here, and are sent whole.
	Revoked(begunHere []cid.Cid)
}

// Intake is safe for concurrent use.
type Intake struct {
	Store      *store.Store
	Network    Network
	Logger     *slog.Logger
	CacheBytes int64
}

// Take keeps what should be kept of some arrivals, and returns once that is on disk. After an error, any of
// them may or may not be stored, and the caller must not report any as taken.
func (in *Intake) Take(ctx context.Context, arrivals ...Arrival) (Result, error) {
	b := batch{store: in.Store, revoked: map[chain.SignedKey]bool{}}
	result := Result{Fates: make([]Fate, len(arrivals))}
	for i, arrival := range arrivals {
		fate, err := b.add(ctx, arrival)
		if err != nil {
			return Result{}, err
		}
		result.Fates[i] = fate
	}

	// The order of the writes matters. A verdict may come between any two of them, and so may a crash. So a
	// token must not be stored before what says that it is revoked.
	if len(b.pending) > 0 {
		if err := in.Store.PutPending(ctx, b.pending...); err != nil {
			return Result{}, err
		}
	}
	entries := slices.Concat(b.revocations, b.others)
	if len(entries) == 0 {
		return result, nil
	}
	before := in.Store.RevocationCount()
	added, err := in.Store.Put(ctx, entries...)
	if err != nil {
		if in.Store.RevocationCount() > before { // a full disk takes the revocations, and refuses the rest
			in.Network.Revoked(nil)
		}
		return Result{}, err
	}
	result.Added = added

	isFromCaller := slices.ContainsFunc(arrivals, func(a Arrival) bool { return a.From == Caller })
	in.announce(added, isFromCaller)
	for i, arrival := range arrivals {
		if result.Fates[i] == Cached && slices.Contains(added.Revocations, lastOf(arrival.Entry).CID) {
			result.Fates[i] = InForce // the store found that it keeps the target
		}
	}
	if !isFromCaller {
		in.trim(ctx)
	}
	return result, nil
}

func lastOf(entry store.Entry) *chain.Token { return entry.Tokens[len(entry.Tokens)-1] }

// batch sorts arrivals into the writes of one call.
type batch struct {
	store               *store.Store
	pending             []store.Pending
	revocations, others []store.Entry
	// revoked has the keys that strangers have revoked earlier in the batch.
	revoked map[chain.SignedKey]bool
}

func (b *batch) add(ctx context.Context, a Arrival) (Fate, error) {
	entry := a.Entry
	if a.From == Stranger {
		entry.Cached = true
	}
	if len(entry.Revocations) == 0 {
		if len(entry.Tokens) > 0 || entry.Root.Defined() {
			b.others = append(b.others, entry)
		}
		if a.From == Stranger || len(a.Unchecked) == 0 {
			return Refused, nil
		}
		b.pending = append(b.pending, a.Unchecked...)
		return Pending, nil
	}
	if a.From != Stranger {
		b.revocations = append(b.revocations, entry)
		return InForce, nil
	}

	isWanted, err := b.isFirstOfHeldToken(ctx, a)
	if err != nil || !isWanted {
		return Refused, err
	}
	for _, effect := range entry.Revocations {
		b.revoked[effect.Key] = true
	}
	entry.FromStranger = true
	entry.Tokens = ProofIn(ctx, entry)
	b.revocations = append(b.revocations, entry)
	return Cached, nil
}

func (in *Intake) announce(added store.Added, isFromCaller bool) {
	in.Network.Stored(added.Tokens)
	switch {
	case len(added.Revocations) == 0:
	case isFromCaller:
		in.Network.Revoked(added.Revocations)
	default:
		in.Network.Revoked(nil)
	}
}

// trim holds the cache to its limit. No verdict depends on that, so a failure is only logged.
func (in *Intake) trim(ctx context.Context) {
	before := in.Store.RevocationCount()
	if err := in.Store.Trim(ctx, in.CacheBytes); err != nil && ctx.Err() == nil {
		in.Logger.Warn("could not trim the cache", "error", err)
	}
	if in.Store.RevocationCount() > before { // cached revocations have become the node's own
		in.Network.Revoked(nil)
	}
}
