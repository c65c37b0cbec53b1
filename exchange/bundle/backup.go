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
	listed := add(qp.BuildMap(basicnode.Prototype.Any, 1, func(outer datamodel.MapAssembler) {
		qp.MapEntry(outer, backupKey, qp.Map(2, func(inner datamodel.MapAssembler) {
			qp.MapEntry(inner, "roots", pages(tips))
			qp.MapEntry(inner, "others", pages(others))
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
