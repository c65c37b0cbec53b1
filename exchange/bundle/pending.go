package bundle

// A backup lists the revocations that were pending, so that a restore does not make their chains valid. Each is
// [revocation, target, key], as three strings of bytes. They are not links, since the backup lacks those blocks.

import (
	"github.com/ipfs/go-cid"
	"github.com/ipld/go-ipld-prime/datamodel"
	"github.com/ipld/go-ipld-prime/fluent/qp"

	"github.com/cacaonode/cacaonode/chain"
)

// pendingPageSize keeps a page within the limit on a block, even with the longest CIDs that a store takes.
const pendingPageSize = 2048

// Pending returns the revocations that were pending when a backup was taken. Nothing proves them. The Key of one
// is zero, or its Target undefined, where that was not known.
func (p *Presentation) Pending() []chain.Revocation { return p.pending }

func listOfPending(effects []chain.Revocation) func(datamodel.ListAssembler) {
	return func(list datamodel.ListAssembler) {
		for _, effect := range effects {
			qp.ListEntry(list, qp.List(3, func(fields datamodel.ListAssembler) {
				qp.ListEntry(fields, qp.Bytes(effect.By.Bytes()))
				qp.ListEntry(fields, qp.Bytes(effect.Target.Bytes()))
				qp.ListEntry(fields, qp.Bytes(effect.Key[:]))
			}))
		}
	}
}

func (p *Presentation) readPending(lists datamodel.Node) error {
	pages, err := pagesOf(lists, "pending")
	if err != nil {
		return err
	}
	seen := cid.NewSet()
	for _, page := range pages {
		if !seen.Visit(page) { // or one small file could list them without end
			return errListing
		}
		entries, err := p.decode(page)
		if err != nil {
			return err
		}
		if entries.Kind() != datamodel.Kind_List {
			return errListing
		}
		for i := range entries.Length() {
			entry, err := entries.LookupByIndex(i)
			if err != nil {
				return errListing
			}
			effect, err := pendingIn(entry)
			if err != nil {
				return errListing
			}
			p.pending = append(p.pending, effect)
		}
	}
	return nil
}

func pendingIn(entry datamodel.Node) (effect chain.Revocation, err error) {
	var fields [3][]byte
	for i := range fields {
		field, err := entry.LookupByIndex(int64(i))
		if err != nil {
			return effect, err
		}
		if fields[i], err = field.AsBytes(); err != nil {
			return effect, err
		}
	}
	by, target, key := fields[0], fields[1], fields[2]
	if len(key) != len(effect.Key) {
		return effect, errListing
	}
	effect.Key = chain.SignedKey(key)
	if effect.By, err = cid.Cast(by); err != nil {
		return effect, err
	}
	if len(target) > 0 {
		effect.Target, err = cid.Cast(target)
	}
	return effect, err
}
