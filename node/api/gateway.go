package api

import (
	"net/http"
	"sync"

	"github.com/ipfs/boxo/blockservice"
	"github.com/ipfs/boxo/gateway"
	"github.com/ipfs/go-cid"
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
	backend, err := gateway.NewBlocksBackend(blockservice.New(exchange.Blockstore(n.Blocks()), nil))
	if err != nil {
		return nil, err
	}
	return gateway.NewHandler(gateway.Config{NoDNSLink: true, DisableHTMLErrors: true, MetricsRegistry: registry}, backend), nil
}
