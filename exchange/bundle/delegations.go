package bundle

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// delegationIndex is built on first use, since only UCAN 1.0 searches for parents.
type delegationIndex struct {
	limits  chain.Limits
	once    sync.Once
	err     error
	byQuery map[chain.Delegation][]cid.Cid // a powerline is under the subject "null"
}

const powerline = "null"

// Delegations makes the presentation a [chain.Searcher]. A backup has strangers' tokens too, so none counts as given.
func (p *Presentation) Delegations(_ context.Context, query chain.DelegationQuery, limit int) ([]cid.Cid, error) {
	if query.Among == chain.ProvenDelegations || query.Among == chain.GivenDelegations && p.isBackup {
		return nil, nil
	}
	x := &p.delegations
	x.once.Do(func() { x.err = x.build(p) })
	named := x.byQuery[query.Delegation]
	if query.Subject == "" || len(named) >= limit {
		return slices.Clone(named[:min(len(named), limit)]), x.err
	}
	query.Subject = powerline
	others := x.byQuery[query.Delegation]
	return slices.Concat(named, others[:min(len(others), limit-len(named))]), x.err
}

func (x *delegationIndex) build(p *Presentation) error {
	x.byQuery = map[chain.Delegation][]cid.Cid{}
	holders, seen := map[*Presentation]bool{p: true}, cid.NewSet()
	for _, holder := range p.holders {
		holders[holder] = true
	}
	for holder := range holders {
		if holder.single != nil {
			x.add(*holder.single, seen)
		}
		for i := 0; holder.car != nil && i < len(holder.car.sections); i++ {
			section := &holder.car.sections[i]
			if atomic.LoadUint32(&section.flags)&isEnvelope == 0 {
				continue
			}
			data, err := holder.car.input.read(section.offset, int(section.size))
			if err != nil {
				return err
			}
			x.add(chain.BareBlock(data), seen)
		}
	}
	for _, listed := range x.byQuery { // so that the same input gives the same verdict
		slices.SortFunc(listed, func(a, b cid.Cid) int { return strings.Compare(a.KeyString(), b.KeyString()) })
	}
	return nil
}

func (x *delegationIndex) add(block chain.Block, seen *cid.Set) {
	if !bytes.HasPrefix(block.Data, envelopeOpening) || !seen.Visit(block.CID) {
		return
	}
	if d, ok := chain.DelegationIn(block, x.limits); ok {
		d.Subject = cmp.Or(d.Subject, powerline)
		for _, query := range []chain.Delegation{d, {Subject: d.Subject, Issuer: d.Issuer}, {Subject: d.Subject, Audience: d.Audience}, {Audience: d.Audience}} {
			x.byQuery[query] = append(x.byQuery[query], block.CID)
		}
	}
}
