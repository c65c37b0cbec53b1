package api

import (
	"context"
	"io"
	"net/http"
	"sync"

	"github.com/ipfs/boxo/blockservice"
	"github.com/ipfs/boxo/blockstore"
	"github.com/ipfs/boxo/gateway"
	"github.com/ipfs/boxo/path"
	"github.com/ipfs/go-cid"
	format "github.com/ipfs/go-ipld-format"
	"github.com/ipld/go-ipld-prime/codec/dagcbor"
	"github.com/ipld/go-ipld-prime/multicodec"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/node"
)

// registerJOSE lets boxo walk a DagJWS, whose bytes are dag-cbor, unless the program has its own decoder.
var registerJOSE = sync.OnceFunc(func() {
	if _, err := multicodec.LookupDecoder(cid.DagJOSE); err != nil {
		multicodec.RegisterDecoder(cid.DagJOSE, dagcbor.Decode)
	}
})

// newGateway serves the store as a trustless gateway. With no exchange behind it, it never fetches.
func newGateway(n *node.Node, registry prometheus.Registerer) (http.Handler, error) {
	registerJOSE()
	blocks := blockstore.NewIdStore(exchange.Blockstore(n.Blocks())) // clients probe with bafkqaaa, which holds its own data
	backend, err := gateway.NewBlocksBackend(blockservice.New(blocks, nil))
	if err != nil {
		return nil, err
	}
	return gateway.NewHandler(gateway.Config{NoDNSLink: true, DisableHTMLErrors: true, MetricsRegistry: registry}, storeBackend{backend, blocks}), nil
}

type storeBackend struct {
	*gateway.BlocksBackend
	blocks blockstore.Blockstore
}

// GetCAR answers 404 for a root that is not held. boxo would send 200 and then a broken stream.
func (b storeBackend) GetCAR(ctx context.Context, p path.ImmutablePath, params gateway.CarParams) (gateway.ContentPathMetadata, io.ReadCloser, error) {
	if held, err := b.blocks.Has(ctx, p.RootCid()); !held && err == nil {
		return gateway.ContentPathMetadata{}, nil, format.ErrNotFound{Cid: p.RootCid()}
	}
	return b.BlocksBackend.GetCAR(ctx, p, params)
}
