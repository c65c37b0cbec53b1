package bundle

import (
	"bytes"

	"github.com/ipfs/go-cid"
	"github.com/ipld/go-ipld-prime/codec/dagcbor"
	"github.com/ipld/go-ipld-prime/datamodel"
	cidlink "github.com/ipld/go-ipld-prime/linking/cid"
	"github.com/ipld/go-ipld-prime/node/basicnode"
)

// Three kinds of block in a CAR's header are listings of tips. A ucanto archive is {"ucan@0.9.1": link}, and a ucanto
// message is {"ucanto/message@7.0.0": {"execute": [link, ...]}}. A backup is
// {"cacaonode/backup@1": {"roots": [page, ...], "others": [page, ...]}}, where a page is a link to a
// list of links; a CAR's header could not hold them all. A backup with pending revocations adds "pending" and is
// "cacaonode/backup@2", so that a release which would overlook them refuses it.
const (
	archiveKey       = "ucan@0.9.1"
	messageKey       = "ucanto/message@7.0.0"
	backupKey        = "cacaonode/backup@1"
	pendingBackupKey = "cacaonode/backup@2"
	largestPage      = 1 << 20
	pageSize         = 16384 // links in a page, which keeps it within the limit on a block
)

var archiveOpening, messageOpening, backupOpening = openingOf(archiveKey), openingOf(messageKey), openingOf(backupKey)

var pendingBackupOpening = openingOf(pendingBackupKey)

// openingOf is how a dag-cbor map with one short key begins.
func openingOf(key string) []byte { return append([]byte{0xa1, 0x60 + byte(len(key))}, key...) }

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
		if lists, err = node.LookupByString(pendingBackupKey); err != nil {
			return errListing
		}
		if err := p.readPending(lists); err != nil {
			return err
		}
	}
	if p.tips, err = p.appendPages(p.tips, lists, "roots"); err != nil {
		return err
	}
	p.others, err = p.appendPages(nil, lists, "others")
	return err
}

// expandMessage adds the invocations of a ucanto message.
func (p *Presentation) expandMessage(message datamodel.Node) error {
	execute, err := message.LookupByString("execute")
	if err != nil || execute.Length() == 0 {
		return unreadable("the ucanto message has nothing to execute, so it names no token")
	}
	p.tips, err = appendLinks(p.tips, execute)
	return err
}

var errListing = unreadable("the CAR's header names a list of tokens, but the list is damaged")

func pagesOf(lists datamodel.Node, name string) ([]cid.Cid, error) {
	list, err := lists.LookupByString(name)
	if err != nil {
		return nil, errListing
	}
	return appendLinks(nil, list)
}

func (p *Presentation) appendPages(cids []cid.Cid, lists datamodel.Node, name string) ([]cid.Cid, error) {
	pages, err := pagesOf(lists, name)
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
	if block, err = p.car.readOversize(block, largestPage); err != nil { // a page is no token, whatever limits.block is
		return nil, err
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
