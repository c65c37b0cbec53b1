package bundle

import (
	"bytes"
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

// Three kinds of block in a CAR's header are listings of tips. A ucanto archive is {"ucan@0.9.1": link}, and a ucanto
// message is {"ucanto/message@7.0.0": {"execute": [link, ...]}}. A backup is
// {"cacaonode/backup@1": {"roots": [page, ...], "others": [page, ...]}}, where a page is a link to a
// list of links; a CAR's header could not hold them all.
const (
	archiveKey = "ucan@0.9.1"
	messageKey = "ucanto/message@7.0.0"
	backupKey  = "cacaonode/backup@1"
	pageSize   = 16384 // links in a page, which keeps it within the limit on a block
)

var archiveOpening, messageOpening, backupOpening = openingOf(archiveKey), openingOf(messageKey), openingOf(backupKey)

// openingOf is how a dag-cbor map with one short key begins.
func openingOf(key string) []byte { return append([]byte{0xa1, 0x60 + byte(len(key))}, key...) }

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

// expand adds the tips that an archive, a message or a backup lists.
func (p *Presentation) expand(listed cid.Cid) error {
	node, err := p.decode(listed)
	if err != nil {
		return err
	}
	if link, err := node.LookupByString(archiveKey); err == nil {
		tip, err := linkIn(link)
		p.tips = append(p.tips, tip)
		return err
	}
	if message, err := node.LookupByString(messageKey); err == nil {
		return p.expandMessage(message)
	}
	if p.isBackup { // or one small file could list its tips without end
		return unreadable("the CAR's header lists more than one backup")
	}
	p.isBackup = true
	lists, err := node.LookupByString(backupKey)
	if err != nil {
		return errListing
	}
	if p.tips, err = p.appendPages(p.tips, lists, "roots"); err != nil {
		return err
	}
	p.others, err = p.appendPages(nil, lists, "others")
	return err
}

var errListing = unreadable("the CAR's header names a list of tokens, but the list is damaged")

func (p *Presentation) appendPages(cids []cid.Cid, lists datamodel.Node, name string) ([]cid.Cid, error) {
	list, err := lists.LookupByString(name)
	if err != nil {
		return nil, errListing
	}
	pages, err := appendLinks(nil, list)
	if err != nil {
		return nil, err
	}
	for _, page := range pages {
		node, err := p.decode(page)
		if err != nil {
			return nil, err
		}
		if cids, err = appendLinks(cids, node); err != nil || len(cids) > len(p.car.sections) {
			return nil, unreadable("the backup lists more tokens than it holds, or its list is damaged; it may be cut off")
		}
	}
	return cids, nil
}

func (p *Presentation) decode(c cid.Cid) (datamodel.Node, error) {
	block, found, err := p.car.get(c)
	if err != nil {
		return nil, err
	}
	if !found {
		return nil, missingBlock(c)
	}
	builder := basicnode.Prototype.Any.NewBuilder()
	if err := (dagcbor.DecodeOptions{AllowLinks: true, MaxDepth: 4}).Decode(builder, bytes.NewReader(block.Data)); err != nil {
		return nil, errListing
	}
	return builder.Build(), nil
}

func appendLinks(cids []cid.Cid, list datamodel.Node) ([]cid.Cid, error) {
	if list.Kind() != datamodel.Kind_List {
		return nil, errListing
	}
	for items := list.ListIterator(); !items.Done(); {
		_, item, err := items.Next()
		if err != nil {
			return nil, err
		}
		c, err := linkIn(item)
		if err != nil {
			return nil, err
		}
		cids = append(cids, c)
	}
	return cids, nil
}

func linkIn(node datamodel.Node) (cid.Cid, error) {
	link, _ := node.AsLink() // nil for another kind
	if link, ok := link.(cidlink.Link); ok {
		return link.Cid, nil
	}
	return cid.Undef, errListing
}
