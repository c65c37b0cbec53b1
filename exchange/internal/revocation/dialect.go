package revocation

import (
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Dialect is how a peer talks about revocations.
type Dialect uint8

// The dialects.
const (
	Unknown     Dialect = iota // it has not said yet
	Digests                    // this release
	Log                        // the first release
	Command                    // a cacaonode that has revocations, but is not serving them
	BitswapOnly                // another kind of node, which has nothing to answer
)

// DialectOf goes by what a peer said when it last connected.
func (e *Exchange) DialectOf(id peer.ID) Dialect {
	peers := e.Host.Peerstore()
	agent, err := peers.Get(id, "AgentVersion") // first, since it is recorded after the protocols
	spoken, _ := peers.SupportsProtocols(id, DigestProtocol, LogProtocol)
	switch {
	case slices.Contains(spoken, DigestProtocol) && e.HasDigests:
		return Digests
	case slices.Contains(spoken, LogProtocol):
		return Log
	case err != nil:
		return Unknown
	case agent == Agent:
		return Command
	}
	if all, _ := peers.GetProtocols(id); len(all) == 0 { // the store is dropping what it knew of a peer that left
		return Unknown
	}
	return BitswapOnly
}

// IsBitswapOnly goes by what an earlier run found if the peer has not said what it is.
func (e *Exchange) IsBitswapOnly(id peer.ID) bool {
	if dialect := e.DialectOf(id); dialect != Unknown {
		return dialect == BitswapOnly
	}
	return e.Ledger.WasBitswapOnly(id.String())
}
