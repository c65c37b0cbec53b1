package kit

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
)

// ContractChain is where every [Contract] lives.
const ContractChain = "1337"

// A contract's signatures only say which of its owners signed. A lagging endpoint does not know the heir yet.
var byOwner, byHeir = hex.EncodeToString([]byte("signed by the owner")), hex.EncodeToString([]byte("signed by the heir"))

// Contract is a wallet whose signatures only an [Endpoint] can check. Its owner gives, and its heir revokes.
type Contract struct{ actor Actor }

// ContractWallet returns the one with a name.
func ContractWallet(name string) Contract {
	return Contract{Actor{DID: Wallet(name).Key.Account(ContractChain)}}
}

// Give signs a delegation.
func (c Contract) Give(to Actor, notation string) *Token {
	return signAs(byOwner, c.actor.Draft(to, notation))
}

// Revoke signs a revocation.
func (c Contract) Revoke(target *Token) *Token {
	draft := c.actor.Draft(c.actor, "")
	draft.Grants = []chain.Grant{chain.RevocationGrant(target.CID)}
	return signAs(byHeir, draft, target)
}

func signAs(signature string, draft chain.Draft, links ...*Token) *Token {
	message := Must(draft.Message(raisedLimits))
	block := Must(chain.Assemble(message, "0x"+signature, chain.Options{}))
	return &Token{chain.Block{CID: block.CID, Data: block.Data}, message, signature, links}
}

// Endpoint is JSON-RPC on loopback for [ContractChain].
type Endpoint struct {
	URL string
	// IsLagging has it say no to every [Contract]'s revocations, and still yes to its delegations.
	IsLagging atomic.Bool
}

// StartEndpoint returns one that is closed at the end of the test.
func StartEndpoint(t testing.TB) *Endpoint {
	e := &Endpoint{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request struct {
			ID, Params json.RawMessage
			Method     string
		}
		if json.NewDecoder(r.Body).Decode(&request) != nil { // the caller gave up
			return
		}
		result := "0x1626ba7e" + strings.Repeat("0", 56)
		if request.Method == "eth_chainId" {
			result = "0x539"
		} else if e.IsLagging.Load() && strings.Contains(string(request.Params), byHeir) {
			result = "0x" + strings.Repeat("0", 64)
		}
		_, _ = fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"result":%q}`, request.ID, result)
	}))
	t.Cleanup(server.Close)
	e.URL = server.URL
	return e
}
