package bundle

import (
	"context"
	"errors"
	"fmt"
	"reflect"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// item is one of the inputs in a list, a form or a text of many lines.
type item struct {
	name string // such as "line 3"; never a quotation, since an item may hold a private key
	*Presentation
	err error // if it could not be read
}

// collection gathers a container's items, and those of the containers within it, in order.
type collection struct {
	reader
	found []item
}

func (r reader) newCollection() (*collection, error) {
	r, err := r.enterContainer()
	return &collection{reader: r}, err
}

// add keeps what reading an item gave. Its own error is for the whole input.
func (c *collection) add(name string, p *Presentation, err error) error {
	if c.items++; c.items > c.mostItems {
		return tooLarge("the number of items in an input of this size", c.mostItems, "split it, or use a CAR")
	}
	if p == nil || p.items == nil {
		c.found = append(c.found, item{name, p, err})
		return nil
	}
	for _, inner := range p.items {
		inner.name = name + ", " + inner.name
		c.found = append(c.found, inner)
	}
	return nil
}

func (c *collection) presentation(what string) (*Presentation, error) {
	if len(c.found) == 0 { // or a caller could take zero verdicts for success
		return nil, unreadable("the %s is empty, so it names no token", what)
	}
	return &Presentation{items: c.found}, nil
}

// join makes one source of the items' blocks, and lists their tips in order.
func join(items []item, options chain.Options) *Presentation {
	if len(items) == 1 && items[0].err == nil {
		return items[0].Presentation
	}
	p := &Presentation{holders: map[fingerprint]*Presentation{}, oversizeTips: map[cid.Cid]oversizeTip{}}
	for i, it := range items {
		if it.err == nil && it.isBackup { // its tokens that are not tips would be lost
			items[i].err = unreadable("a backup cannot be one item among several; give it alone")
		} else if it.err == nil && it.car != nil {
			p.addCAR(it.Presentation)
		}
	}
	conflicting := p.conflictingCIDs(items)
	for i, it := range items {
		if it.err == nil && it.single != nil && conflicting.Has(it.single.CID) {
			it.err = checkAuthentic(*it.single, options)
		}
		if it.err != nil {
			p.addFailedItem(it.name, i, it.err)
			continue
		}
		for _, tip := range it.tips {
			if it.car != nil && it.car.find(tip).size < 0 { // it was never hashed, so another item's block may not stand for it
				p.addFailedItem(it.name, i, it.car.blockTooLarge())
				p.oversizeTips[p.tips[len(p.tips)-1]] = oversizeTip{it.Presentation, tip}
				continue
			}
			if p.tips = append(p.tips, tip); it.single != nil && !p.hasBlockData(fingerprintOf(tip)) {
				p.holders[fingerprintOf(tip)] = it.Presentation
			}
		}
	}
	return p
}

func (p *Presentation) addCAR(holder *Presentation) {
	for key := range holder.car.positions {
		if !p.hasBlockData(key) {
			p.holders[key] = holder
		}
	}
}

// hasBlockData is false of a block that is absent, or was too large to read.
func (p *Presentation) hasBlockData(key fingerprint) bool {
	holder := p.holders[key]
	return holder != nil && (holder.car == nil || holder.car.sections[holder.car.positions[key]].size >= 0)
}

// conflictingCIDs finds the CIDs that items give to different blocks. A sign-in's block carries the text that came
// with it, which its CID does not cover. Only those that prove authentic may share the CID.
func (p *Presentation) conflictingCIDs(items []item) *cid.Set {
	conflicting, first := cid.NewSet(), map[cid.Cid]chain.Block{}
	for _, it := range items {
		if it.err != nil || it.single == nil {
			continue
		}
		block := *it.single
		other, isKnown := first[block.CID]
		if !isKnown {
			if other = block; p.hasBlockData(fingerprintOf(block.CID)) {
				other = chain.Block{CID: block.CID, Data: block.Data}
			}
			first[block.CID] = other
		}
		if !reflect.DeepEqual(block, other) {
			conflicting.Add(block.CID)
		}
	}
	return conflicting
}

// checkAuthentic says why a block is not authentic by itself. It asks no contract.
func checkAuthentic(block chain.Block, options chain.Options) error {
	options.Contracts = nil
	loaded, err := chain.Load(context.Background(), presentationOf(block), block.CID, options)
	if err != nil {
		return err
	}
	switch problem := loaded.Details()[0].Problem; {
	case problem == nil:
		return nil
	case problem.Code == chain.NeedsRPC:
		return &chain.Problem{Code: problem.Code, Message: "another item spells this contract wallet's sign-in differently; verify each alone"}
	default:
		return problem
	}
}

// addFailedItem adds a tip whose verdict is an item's problem. Its CID names no token.
func (p *Presentation) addFailedItem(name string, index int, err error) {
	code, message := chain.Malformed, err.Error()
	if problem, ok := errors.AsType[*chain.Problem](err); ok {
		code, message = problem.Code, problem.Message
	}
	message = name + ": " + message
	block := chain.Block{CID: chain.BareBlock(fmt.Appendf(nil, "%d %s", index, message)).CID, Problem: &chain.Problem{Code: code, Message: message}}
	p.tips, p.holders[fingerprintOf(block.CID)] = append(p.tips, block.CID), presentationOf(block)
}
