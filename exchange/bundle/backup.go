package bundle

import (
	"io"
	"iter"
	"slices"

	"github.com/ipfs/go-cid"
	"github.com/ipld/go-ipld-prime"
	"github.com/ipld/go-ipld-prime/codec/dagcbor"
	"github.com/ipld/go-ipld-prime/datamodel"
	"github.com/ipld/go-ipld-prime/fluent/qp"
	cidlink "github.com/ipld/go-ipld-prime/linking/cid"
	"github.com/ipld/go-ipld-prime/node/basicnode"

	"github.com/cacaonode/cacaonode/chain"
)

// WriteBackup writes blocks under one listing of the store's tips, and of the other tokens that no
// tip reaches.
func WriteBackup(w io.Writer, format Format, tips, others []cid.Cid, blocks iter.Seq2[chain.Block, error]) error {
	return Listing{Tips: tips, Others: others}.Write(w, format, blocks)
}

// Listing is what a backup says of the store that it was taken from.
type Listing struct {
	Tips    []cid.Cid
	Others  []cid.Cid // the other tokens to restore, each with what it links to
	Pending []chain.Revocation
}

// Write writes a backup of blocks under the listing.
func (l Listing) Write(w io.Writer, format Format, blocks iter.Seq2[chain.Block, error]) error {
	var listing []chain.Block
	var failure error
	add := func(node datamodel.Node, err error) cid.Cid {
		var data []byte
		if err == nil {
			data, err = ipld.Encode(node, dagcbor.Encode)
		}
		if err != nil {
			failure = err
		}
		listing = append(listing, chain.BareBlock(data))
		return listing[len(listing)-1].CID
	}
	pages := func(cids []cid.Cid) qp.Assemble {
		var links []cid.Cid
		for page := range slices.Chunk(cids, pageSize) {
			links = append(links, add(qp.BuildList(basicnode.Prototype.Any, int64(len(page)), listOf(page))))
		}
		return qp.List(int64(len(links)), listOf(links))
	}
	key := backupKey
	var pendingPages []cid.Cid
	for page := range slices.Chunk(l.Pending, pendingPageSize) {
		key = pendingBackupKey
		pendingPages = append(pendingPages, add(qp.BuildList(basicnode.Prototype.Any, -1, listOfPending(page))))
	}
	listed := add(qp.BuildMap(basicnode.Prototype.Any, 1, func(outer datamodel.MapAssembler) {
		qp.MapEntry(outer, key, qp.Map(-1, func(inner datamodel.MapAssembler) {
			qp.MapEntry(inner, "roots", pages(l.Tips))
			qp.MapEntry(inner, "others", pages(l.Others))
			if pendingPages != nil {
				qp.MapEntry(inner, "pending", qp.List(-1, listOf(pendingPages)))
			}
		}))
	}))
	if failure != nil {
		return failure
	}
	slices.Reverse(listing)
	return Write(w, format, []cid.Cid{listed}, func(yield func(chain.Block, error) bool) {
		for _, block := range listing {
			if !yield(block, nil) {
				return
			}
		}
		blocks(yield)
	})
}

func listOf(cids []cid.Cid) func(datamodel.ListAssembler) {
	return func(list datamodel.ListAssembler) {
		for _, c := range cids {
			qp.ListEntry(list, qp.Link(cidlink.Link{Cid: c}))
		}
	}
}
