package exchange

import (
	"slices"
	"sync"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/internal/revocation"
)

// A hint comes from a stranger, so what it can make the node fetch ahead of need is bounded.
const prefetchBlocks, prefetchBytes = 256, 16 << 20

// supplier is a peer whose blocks a session has handed over.
type supplier struct {
	hasFailed bool // to vouch for them

	// What it has said of the chain: which tokens it holds, and all that it knows against their keys.
	hinted     map[cid.Cid]bool // true once it has been wanted
	hints      []cid.Cid
	vouched    map[chain.SignedKey]bool
	claims     []revocation.Claim
	tracedAt   time.Time
	skipsTrace bool // its trace was empty or too long, so it is asked link by link
}

// exclusion is why a session takes no more blocks from a peer.
type exclusion uint8

const (
	excludedAsSilent exclusion = iota + 1
	excludedAsDoubted
)

func (s *Session) exclude(id peer.ID) {
	if delete(s.suppliers, id); s.excluded[id] == 0 {
		s.network.fetcher.withLock(func() { s.excluded[id] = excludedAsDoubted })
	}
}

// checkSuppliers asks the suppliers of some blocks what else their chains hold, and returns the blocks of those that answered.
func (s *Session) checkSuppliers(arrived []receivedBlock) (blocks []chain.Block) {
	untraced := map[peer.ID][]cid.Cid{}
	isNew := map[peer.ID]bool{}
	for _, a := range arrived {
		if s.suppliers[a.from] == nil {
			s.suppliers[a.from], isNew[a.from] = &supplier{hinted: map[cid.Cid]bool{}, vouched: map[chain.SignedKey]bool{}}, true
		}
		if _, isHinted := s.suppliers[a.from].hinted[a.CID]; !isHinted && !s.suppliers[a.from].skipsTrace && s.network.revocations.DialectOf(a.from) == revocation.Digests {
			untraced[a.from] = append(untraced[a.from], a.CID)
		}
	}
	var traces sync.WaitGroup
	for id, tips := range untraced {
		traces.Go(func() { s.trace(id, s.suppliers[id], tips) })
	}
	traces.Wait()
	for id := range untraced {
		if s.suppliers[id].hasFailed {
			s.network.fetcher.withLock(func() { s.excluded[id] = excludedAsSilent })
			if isNew[id] { // nothing of its own has been handed over
				delete(s.suppliers, id)
			}
		}
	}
	for _, a := range arrived {
		if s.excluded[a.from] == 0 {
			blocks = append(blocks, a.Block)
		}
	}
	return blocks
}

func (s *Session) trace(id peer.ID, from *supplier, tips []cid.Cid) {
	const mostHints = 1 << 14
	asked := time.Now()
	trace, err := s.network.revocations.Ask(id, s.answerTimeout).Trace(s.ctx, tips)
	if from.hasFailed = err != nil && s.ctx.Err() == nil; err != nil {
		return
	}
	if from.tracedAt.IsZero() {
		from.tracedAt = asked
	}
	for _, key := range trace.Keys {
		from.vouched[key] = true
	}
	for _, c := range slices.Concat(tips, trace.Tokens) {
		if _, known := from.hinted[c]; !known {
			from.hinted[c], from.hints = slices.Contains(tips, c), append(from.hints, c)
		}
	}
	from.claims = append(from.claims, trace.Claims...)
	from.skipsTrace = len(trace.Tokens) == 0 || len(from.hints)+len(from.vouched)+len(from.claims) > mostHints
}

// prefetch wants the next part of each hint that the chain has turned out to follow.
func (s *Session) prefetch(want []cid.Cid) {
	for id, from := range s.suppliers {
		isFollowed := slices.ContainsFunc(want, func(c cid.Cid) bool {
			isWanted, isHinted := from.hinted[c]
			return isHinted && !isWanted
		})
		var next []cid.Cid
		for ; isFollowed && len(from.hints) > 0 && len(next) < prefetchBlocks; from.hints = from.hints[1:] {
			if c := from.hints[0]; !from.hinted[c] && !slices.Contains(want, c) {
				if held, _ := s.network.options.Holder.Has(s.ctx, c); !held { // if the store fails, so does loading the chain
					next = append(next, c)
				}
			}
			from.hinted[from.hints[0]] = true
		}
		s.network.fetcher.extend(s.prefetched, id, next)
	}
}

// Unvouched returns the peers whose blocks were dropped, since they did not answer about their revocations.
func (s *Session) Unvouched() (peers []string) {
	for id := range s.excluded {
		peers = append(peers, id.String())
	}
	slices.Sort(peers)
	return peers
}
