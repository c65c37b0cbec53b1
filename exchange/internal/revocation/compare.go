package revocation

import (
	"math/rand/v2"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

const (
	listedAtOnce         = 8192    // effects in one answer, unless one leaf has more
	mostListedByStranger = 1 << 15 // effects that a stranger may list in one comparison
)

// difference is a span whose digests differ, with the peer's summary of it.
type difference struct {
	span
	summary
}

// comparison is what the node learnt from a peer.
type comparison struct {
	named  []cid.Cid // revocations that have become pending
	held   digest    // of the peer's whole set
	report report    // empty unless the peer is configured, and of this release
}

// compare makes all that the peer holds and the node lacks pending. Two nodes that are level need only the
// first question.
func (r *remote) compare() (c comparison, err error) {
	r.refresh()
	w, err := r.open(r.ctx, DigestProtocol)
	if err != nil {
		return c, err
	}
	defer w.close()
	first, err := w.ask(question{Summary: true, Report: r.nextRequest()})
	if err != nil || len(first.Summaries) != 1 {
		return c, orMalformed(err)
	}
	if first.Report != nil && r.isConfigured {
		if first.Report.isMalformed() {
			return c, errMalformed
		}
		c.report = *first.Report
		r.noteHowItIsSeen(c.report.Stranger)
	}
	top := first.Summaries[0]
	c.held = top.Digest

	// Go down from the whole set to the leaves that differ.
	var inner []difference
	differing := r.differing([]difference{{wholeSet, top}})
	for len(differing) > 0 && !differing[0].isLeaf() {
		parts, err := askForParts(w, differing)
		if err != nil {
			return c, err
		}
		inner = append(inner, differing...)
		differing = r.differing(parts)
	}
	c.named, err = r.listLeaves(w, differing)
	if err != nil {
		return c, err
	}
	for _, d := range inner {
		r.covered[d.span] = d.Digest
	}
	return c, nil
}

// differing leaves out the spans that are empty, equal or covered. What is left may show the peer to be ahead.
func (r *remote) differing(theirs []difference) (differing []difference) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.see(theirs)
	for _, d := range theirs {
		ours := r.set.summary(d.span)
		if d.Count <= 0 || d.Digest == ours.Digest || d.Digest == r.covered[d.span] {
			continue
		}
		differing = append(differing, d)
		hasMore := d.Count > ours.Count+r.pendingEffects
		hasOthers := r.pendingEffects == 0 && d.Count == ours.Count
		if hasMore || hasOthers {
			r.isAhead = r.isConfigured
		}
	}
	return differing
}

func askForParts(w *wire, of []difference) (parts []difference, err error) {
	var q question
	for _, d := range of {
		q.Parts = append(q.Parts, d.span)
	}
	a, err := w.ask(q)
	if err != nil || len(a.Summaries) != fanOut*len(of) {
		return nil, orMalformed(err)
	}
	for i, s := range a.Summaries {
		parts = append(parts, difference{of[i/fanOut].part(i % fanOut), s})
	}
	return parts, nil
}

// listLeaves asks for the effects in some leaves. Of a stranger's it gets some each time, picked at random.
func (r *remote) listLeaves(w *wire, leaves []difference) (named []cid.Cid, err error) {
	rand.Shuffle(len(leaves), func(i, j int) { leaves[i], leaves[j] = leaves[j], leaves[i] })
	for listed := 0; len(leaves) > 0; {
		if !r.isConfigured && listed > mostListedByStranger {
			return named, errStrangerLimit
		}
		var q question
		promised := 0
		for ; len(q.List) < len(leaves) && (promised == 0 || promised+leaves[len(q.List)].Count <= listedAtOnce); promised += leaves[len(q.List)-1].Count {
			q.List = append(q.List, leaves[len(q.List)].span)
		}
		a, askErr := w.ask(q)
		if askErr != nil || len(a.Effects) < promised {
			return named, orMalformed(askErr)
		}
		more, isAllKept := r.addMissing(effectsIn(a.Effects))
		named, listed = append(named, more...), listed+len(a.Effects)
		if !isAllKept {
			err = errStrangerLimit
		}
		for i := 0; i < len(q.List) && isAllKept; i++ {
			r.covered[leaves[i].span] = leaves[i].Digest
		}
		leaves = leaves[len(q.List):]
	}
	return named, err
}

// addMissing makes the effects that the node lacks pending, and returns the revocations that are new to it.
func (r *remote) addMissing(effects []chain.Revocation) (named []cid.Cid, isAllKept bool) {
	var overflow []chain.Revocation
	r.withLock(func() {
		for _, effect := range effects {
			isNew := r.pending[effect.By] == nil
			switch {
			case r.set.has(effect):
			case r.addPending(effect) == nil:
				overflow = append(overflow, effect)
			case isNew:
				named = append(named, effect.By)
			}
		}
	})
	var wanted []cid.Cid
	for _, effect := range overflow { // with no room to remember them, those that are wanted now are taken now
		if r.wants(effect.By, []chain.Revocation{effect}) {
			wanted = append(wanted, effect.By)
		}
	}
	_ = inBatches(wanted, batchSize, func(batch []cid.Cid) error { return r.take(batch, false) }) // the next comparison lists them again
	return named, overflow == nil
}
