package revocation

// A relay names what is pending there to those who compare with it, and they name it onward. It is pending for
// them too, but only for as long as the relay goes on naming it, so it is never written down. They have nothing
// to fetch: once the relay has taken the revocation, it names it as its own.

import (
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// mostRelayed is how many pending effects a report lists. A node that has more reports a lag instead.
const mostRelayed = 1 << 14

// pendingGroup is effects that are pending at the first node of a path.
type pendingGroup struct {
	Via     path     `json:"via"`
	Effects []effect `json:"effects"`
}

// relayedSet is what one peer last reported as pending, less what has been taken since.
type relayedSet struct {
	via      map[chain.Revocation]path
	effects  map[cid.Cid][]chain.Revocation // by revocation
	byKey    map[chain.SignedKey][]cid.Cid
	byTarget map[cid.Cid][]cid.Cid
}

func newRelayedSet() relayedSet {
	return relayedSet{
		via:      map[chain.Revocation]path{},
		effects:  map[cid.Cid][]chain.Revocation{},
		byKey:    map[chain.SignedKey][]cid.Cid{},
		byTarget: map[cid.Cid][]cid.Cid{},
	}
}

func (s relayedSet) add(effect chain.Revocation, via path) {
	if _, isKnown := s.via[effect]; isKnown {
		return
	}
	s.via[effect] = via
	s.effects[effect.By] = append(s.effects[effect.By], effect)
	if effect.Key != (chain.SignedKey{}) {
		s.byKey[effect.Key] = append(s.byKey[effect.Key], effect.By)
	}
	if effect.Target.Defined() {
		s.byTarget[effect.Target] = append(s.byTarget[effect.Target], effect.By)
	}
}

func (s relayedSet) remove(by cid.Cid) {
	for _, effect := range s.effects[by] {
		delete(s.via, effect)
		removeFromIndex(s.byKey, effect.Key, by)
		removeFromIndex(s.byTarget, effect.Target, by)
	}
	delete(s.effects, by)
}

// allPending returns every effect that is pending here, with the best path by which it came: one that avoids the
// peer, and then the shortest. It gives up if there are too many. It needs the mutex.
func (r *remote) allPending() (all map[chain.Revocation]path, isWhole bool) {
	all = map[chain.Revocation]path{}
	recorded, isWhole := r.Ledger.AllPending(mostRelayed) // which has a backup's, and other replicas'
	if !isWhole {
		return nil, false
	}
	for _, effect := range recorded {
		all[effect] = nil
	}
	for _, other := range r.configured {
		if other.pendingEffects > mostRelayed {
			return nil, false
		}
		for _, p := range other.pending {
			for _, effect := range p.effects {
				all[effect] = nil
			}
		}
	}
	cost := func(via path) int {
		if via.has(r.id) {
			return len(via) + longestPath
		}
		return len(via)
	}
	for _, other := range r.configured {
		for effect, via := range other.relayed.via {
			if best, isKnown := all[effect]; !isKnown || cost(via) < cost(best) {
				all[effect] = via
			}
		}
	}
	return all, len(all) <= mostRelayed
}

// pendingToReport needs the mutex.
func (r *remote) pendingToReport() (groups []pendingGroup, isWhole bool) {
	all, isWhole := r.allPending()
	if !isWhole {
		return nil, false
	}
	places := map[string]int{}
	for pending, via := range all {
		var name strings.Builder
		for _, id := range via {
			name.WriteString(string(id))
		}
		place, isKnown := places[name.String()]
		if !isKnown {
			place = len(groups)
			places[name.String()] = place
			groups = append(groups, pendingGroup{Via: via.then(r.Host.ID())})
		}
		groups[place].Effects = append(groups[place].Effects, effect(pending))
	}
	return groups, true
}

// dropTaken leaves out of a report the effects without a key whose revocation is stored here. The set cannot
// tell those, and the ledger must not be read with the mutex held.
func (r *remote) dropTaken(given *report) {
	for i, group := range given.Pending {
		given.Pending[i].Effects = slices.DeleteFunc(group.Effects, func(e effect) bool {
			if e.Key != (chain.SignedKey{}) || !e.By.Defined() {
				return false
			}
			isNew, err := r.Ledger.Wants(r.ctx, LogEntry{CID: e.By}, true)
			return err == nil && !isNew
		})
	}
}

// replaceRelayed takes a peer's list of what is pending there. It reports false if the peer lists something
// on this node's own word that this node has dropped since: the peer's ages may rest on that. It needs the mutex.
func (r *remote) replaceRelayed(groups []pendingGroup) (holdsAll bool) {
	before := r.relayed
	r.relayed = newRelayedSet()
	var returned []chain.Revocation
	for _, group := range groups {
		for _, effect := range effectsIn(group.Effects) {
			switch {
			case r.set.has(effect):
			case group.Via.has(r.Host.ID()):
				returned = append(returned, effect)
			default:
				r.relayed.add(effect, group.Via)
			}
		}
	}
	if len(returned)+len(before.via) == 0 {
		return true
	}
	pending, _ := r.allPending() // if there are too many, none counts as held
	isDropped := func(effect chain.Revocation) bool {
		_, isPending := pending[effect]
		return !isPending && !r.set.has(effect)
	}
	for effect := range before.via {
		if isDropped(effect) { // any age may have rested on it
			clear(r.levelWith)
			break
		}
	}
	return !slices.ContainsFunc(returned, isDropped)
}

// agesForClaims returns the ages that hold for the keys of an answer with claims. Those are listed by key, so
// a pending revocation whose key is not known would be missing from them.
func (r *remote) agesForClaims() []age {
	replicas := r.Ledger.Replicas(r.ctx)
	r.mutex.RLock()
	defer r.mutex.RUnlock()
	all, isWhole := r.allPending()
	if !isWhole {
		return nil
	}
	hasKey := map[cid.Cid]bool{}
	for effect := range all {
		hasKey[effect.By] = hasKey[effect.By] || effect.Key != chain.SignedKey{}
	}
	for _, isKeyKnown := range hasKey {
		if !isKeyKnown {
			return nil
		}
	}
	return r.agesToReport(replicas)
}
