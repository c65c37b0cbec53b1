package exchange

import (
	"context"
	"encoding/base32"
	"encoding/binary"
	"path"
	"slices"
	"strings"
	"sync"
	"time"
	"unique"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/ipfs/go-cid"
	ds "github.com/ipfs/go-datastore"
	"github.com/ipfs/go-datastore/query"
)

// Others' records are bounded, so that a stranger cannot fill the memory with them.
const mostRecordedBlocks, mostProvidersOfBlock = 100_000, 20

// providerRecords is where the DHT keeps who has what, under /providers/{multihash}/{peer}. Its default
// is a map that grows without limit and is scanned whole for every lookup.
//
// The node's own records are not kept but read from its store. A lookup that reaches it then succeeds
// even for a block that is still waiting to be announced.
type providerRecords struct {
	ds.NullDatastore // for the methods that the DHT does not call
	network          *Network
	self             string

	mutex   sync.Mutex
	byBlock *simplelru.LRU[string, []providerRecord]
}

type providerRecord struct{ peer, value string }

var recordEncoding = base32.StdEncoding.WithPadding(base32.NoPadding)

func newProviderRecords(n *Network) *providerRecords {
	byBlock, _ := simplelru.NewLRU[string, []providerRecord](mostRecordedBlocks, nil) // fails only on a size below one
	return &providerRecords{network: n, self: recordEncoding.EncodeToString([]byte(n.host.ID())), byBlock: byBlock}
}

func (p *providerRecords) Batch(context.Context) (ds.Batch, error) { return ds.NewBasicBatch(p), nil }

func (p *providerRecords) Delete(ctx context.Context, key ds.Key) error { return p.Put(ctx, key, nil) }

func (p *providerRecords) Put(_ context.Context, key ds.Key, value []byte) error {
	block, provider := path.Dir(key.String()), key.BaseNamespace()
	if provider == p.self {
		return nil
	}
	p.mutex.Lock()
	defer p.mutex.Unlock()
	list, _ := p.byBlock.Peek(block)
	list = slices.DeleteFunc(list, func(r providerRecord) bool { return r.peer == provider })
	if value != nil {
		list = append(list, providerRecord{unique.Make(provider).Value(), string(value)})
	}
	p.byBlock.Add(strings.Clone(block), list[max(len(list)-mostProvidersOfBlock, 0):])
	return nil
}

func (p *providerRecords) Query(ctx context.Context, q query.Query) (query.Results, error) {
	var entries []query.Entry
	if p.holds(ctx, path.Base(q.Prefix)) {
		entries = append(entries, query.Entry{Key: q.Prefix + "/" + p.self, Value: binary.AppendVarint(nil, time.Now().UnixNano())})
	}
	p.mutex.Lock()
	defer p.mutex.Unlock()
	list, _ := p.byBlock.Get(q.Prefix)
	for _, record := range list {
		entries = append(entries, query.Entry{Key: q.Prefix + "/" + record.peer, Value: []byte(record.value)})
	}
	return query.ResultsWithEntries(q, entries), nil
}

// holds tries each codec that a token can have, since the DHT names a block by its hash alone.
func (p *providerRecords) holds(ctx context.Context, encodedHash string) bool {
	hash, err := recordEncoding.DecodeString(encodedHash)
	if err != nil || !p.network.serves() {
		return false
	}
	return slices.ContainsFunc([]uint64{cid.DagCBOR, cid.Raw, cid.DagJOSE}, func(codec uint64) bool {
		held, _ := p.network.options.Holder.Has(ctx, cid.NewCidV1(codec, hash)) // a store that fails has nothing to offer
		return held
	})
}
