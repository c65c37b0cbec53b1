package bundle

import (
	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

func (x *carIndex) presentation(tips []cid.Cid) (*Presentation, error) {
	p := &Presentation{car: x, tips: make([]cid.Cid, 0, len(tips))}
	for _, tip := range tips {
		if s := x.find(tip); s == nil || s.flags&isListing == 0 {
			p.tips = append(p.tips, tip)
		} else if s.flags&isExpanded == 0 {
			s.flags |= isExpanded
			if err := p.expand(tip); err != nil {
				return nil, err
			}
		}
	}
	var err error
	if p.tips, err = x.distinct(p.tips); err != nil {
		return nil, err
	}
	if p.others, err = x.distinct(p.others); err != nil {
		return nil, err
	}
	return p, nil
}

// distinct keeps each tip once, or forty bytes could ask for a whole chain to be judged again.
func (x *carIndex) distinct(tips []cid.Cid) ([]cid.Cid, error) {
	kept := tips[:0]
	for _, tip := range tips {
		s := x.find(tip)
		if s == nil {
			return nil, missingBlock(tip)
		}
		if s.flags&isTip == 0 {
			s.flags, kept = s.flags|isTip, append(kept, tip)
		}
	}
	return kept, nil
}

func missingBlock(c cid.Cid) error {
	return unreadable("the CAR lists %.200s but does not hold its block; it may be cut off", c)
}

var errNoTip = unreadable("the CAR's header lists no tip, so it names no token; write it again with the tip in the header's roots")

// onlyTip finds the one block that no token names. One that does not decode counts too, or a damaged
// token would be passed over for its parent.
func (x *carIndex) onlyTip(cids []cid.Cid, limits chain.Limits) (tip cid.Cid, _ error) {
	named := map[string]bool{} // by hash, since a raw CID may name dag-cbor
	for _, c := range cids {
		block, err := x.block(c, x.find(c))
		if err != nil {
			return cid.Undef, err
		}
		if t, err := chain.Decode(block, limits); err == nil {
			for _, link := range t.Links() {
				named[string(link.Hash())] = true
			}
			if t.Payload.Defined() {
				named[string(t.Payload.Hash())] = true
			}
		}
	}
	for _, c := range cids {
		if named[string(c.Hash())] {
			continue
		}
		if tip.Defined() || x.find(c).flags&isListing != 0 {
			return cid.Undef, errNoTip
		}
		tip = c
	}
	if !tip.Defined() {
		return cid.Undef, errNoTip
	}
	return tip, nil
}
