package node_test

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math/big"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ethereum/go-ethereum/accounts/abi"
	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/eth/ethconfig"
	"github.com/ethereum/go-ethereum/ethclient/simulated"
	gethnode "github.com/ethereum/go-ethereum/node"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

const evmChain = "1337"

// evm is a real EVM behind JSON-RPC on loopback. The wallet actor pays for its transactions.
type evm struct {
	t       *testing.T
	backend *simulated.Backend
	url     string
	nonce   uint64
}

func addressOf(a kit.Actor) common.Address {
	return common.HexToAddress(a.DID[len("did:pkh:eip155:1:"):])
}

func startEVM(t *testing.T) *evm {
	probe := kit.Must(net.Listen("tcp", "127.0.0.1:0"))
	port := probe.Addr().(*net.TCPAddr).Port
	kit.Must(0, probe.Close())
	backend := simulated.NewBackend(types.GenesisAlloc{addressOf(wallet): {Balance: big.NewInt(1e18)}}, func(n *gethnode.Config, _ *ethconfig.Config) {
		n.HTTPHost, n.HTTPPort, n.HTTPModules = "127.0.0.1", port, []string{"eth"}
	})
	t.Cleanup(func() { kit.Must(0, backend.Close()) })
	return &evm{t: t, backend: backend, url: fmt.Sprintf("http://127.0.0.1:%d", port)}
}

func (e *evm) send(to *common.Address, data []byte) common.Address {
	tx := types.MustSignNewTx(kit.Must(crypto.ToECDSA(kit.Secret("wallet"))), types.LatestSignerForChainID(big.NewInt(1337)),
		&types.LegacyTx{Nonce: e.nonce, To: to, Data: data, Gas: 10_000_000, GasPrice: big.NewInt(1e10)})
	e.nonce++
	kit.Must(0, e.backend.Client().SendTransaction(e.t.Context(), tx))
	var receipt *types.Receipt
	kit.Eventually(e.t, "the transaction is mined", func() bool {
		e.backend.Commit()
		receipt, _ = e.backend.Client().TransactionReceipt(e.t.Context(), tx.Hash())
		return receipt != nil
	})
	if receipt.Status != types.ReceiptStatusSuccessful {
		e.t.Fatal("the transaction failed")
	}
	return receipt.ContractAddress
}

func creationCode(name string) []byte {
	return kit.Must(hex.DecodeString(string(kit.Read("contracts/" + name + ".bin"))))
}
func asWord(a kit.Actor) []byte { return common.LeftPadBytes(addressOf(a).Bytes(), 32) }

func callOf(function string, argument kit.Actor) []byte {
	return slices.Concat(crypto.Keccak256([]byte(function))[:4], asWord(argument))
}

// signIn is a contract's sign-in as a pair, which names no signature type.
func signIn(contract common.Address, owner kit.Actor, wrap func([]byte) []byte) []byte {
	message := kit.Must(kit.Actor{DID: "did:pkh:eip155:" + evmChain + ":" + contract.Hex()}.Draft(app, "a/b x:").Message(chain.Limits{}))
	signature := common.FromHex(kit.Must(owner.Key.Sign(message)))
	if wrap != nil {
		signature = wrap(signature)
	}
	return kit.Must(json.Marshal(map[string]string{"message": message, "signature": hex.EncodeToString(signature)}))
}

func TestContractWallets(t *testing.T) {
	e, heir := startEVM(t), kit.Wallet("heir")
	n := open(t, func(c *config.Config) { c.RPC, c.Cache.RPC.Duration = map[string]string{evmChain: e.url}, 0 })
	judged := func(input []byte) string { return kit.Summary(verifyBytes(n, input, node.Options{})[0]) }

	t.Run("deployed, and then handed over", func(t *testing.T) {
		deployed := e.send(nil, slices.Concat(creationCode("wallet"), asWord(wallet)))
		byOwner, byHeir := signIn(deployed, wallet, nil), signIn(deployed, heir, nil)
		expect(t, judged(byOwner), "valid")
		expect(t, judged(byHeir), "invalid bad_signature")
		expect(t, judged(signIn(deployed, wallet, func(s []byte) []byte { return append(s, 0) })), "invalid bad_signature") // it reverts
		expect(t, kit.Summary(verifyBytes(n, byOwner, offline)[0]), "invalid bad_signature")                                // taken for a key's

		stored := &kit.Token{}
		stored.CID = kit.Must(node.ParseCID(importBytes(n, byOwner, node.Options{})[0].CID))
		expect(t, summaryOf(n, stored, node.Options{}), "valid")
		expect(t, summaryOf(n, stored, offline), "incomplete needs_rpc")
		e.send(&deployed, callOf("handOver(address)", heir))
		expect(t, summaryOf(n, stored, node.Options{}), "invalid bad_signature")
		expect(t, judged(byHeir), "valid")
	})

	t.Run("not yet deployed", func(t *testing.T) {
		factory, deploy := e.send(nil, creationCode("factory")), callOf("deploy(address)", wallet)
		future := crypto.CreateAddress2(factory, common.Hash{}, crypto.Keccak256(creationCode("wallet"), asWord(wallet)))
		wrapped := func(calldata []byte) func([]byte) []byte {
			address, data := abi.Argument{Type: kit.Must(abi.NewType("address", "", nil))}, abi.Argument{Type: kit.Must(abi.NewType("bytes", "", nil))}
			return func(signature []byte) []byte {
				return append(kit.Must(abi.Arguments{address, data, data}.Pack(factory, calldata, signature)), common.FromHex(strings.Repeat("6492", 16))...)
			}
		}
		expect(t, judged(signIn(future, wallet, wrapped(deploy))), "valid")
		expect(t, judged(signIn(future, wallet, nil)), "invalid bad_signature")
		expect(t, judged(signIn(future, heir, wrapped(deploy))), "invalid bad_signature")
		expect(t, judged(signIn(future, heir, wrapped(callOf("deploy(address)", heir)))), "invalid bad_signature")
		echo := common.BytesToAddress([]byte{4}) // the precompile that returns its input, which opens with the magic bytes
		expect(t, judged(signIn(echo, heir, nil))+judged(signIn(echo, heir, wrapped(nil))), "invalid bad_signatureinvalid bad_signature")
		e.send(&factory, deploy)
		expect(t, judged(signIn(future, wallet, wrapped(deploy))), "valid")
		e.send(&future, callOf("handOver(address)", heir))
		expect(t, judged(signIn(future, wallet, wrapped(deploy))), "invalid bad_signature")
	})
}

func TestAFailingEndpointIsIncompleteAndStaysSecret(t *testing.T) {
	answering := func(chainID, call string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			var request struct {
				ID     int
				Method string
			}
			kit.Must(0, json.NewDecoder(r.Body).Decode(&request))
			_, _ = fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%d,%s}`, request.ID, map[string]string{"eth_chainId": `"result":"` + chainID + `"`, "eth_call": call}[request.Method])
		}
	}
	yes := `"result":"0x1626ba7e` + strings.Repeat("0", 56) + `"`
	n, input, release := open(t), signIn(common.Address{1}, wallet, nil), make(chan struct{})
	defer close(release)
	for says, handler := range map[string]http.HandlerFunc{
		"serves chain 1":         answering("0x1", yes),
		"JSON-RPC error -32005":  answering("0x539", `"error":{"code":-32005,"message":"slow down, SECRET"}`),
		"HTTP 429":               func(w http.ResponseWriter, r *http.Request) { http.Error(w, r.URL.Path, http.StatusTooManyRequests) },
		"not the JSON-RPC":       func(w http.ResponseWriter, r *http.Request) { _, _ = w.Write([]byte(r.URL.Path)) },
		"did not answer in time": func(http.ResponseWriter, *http.Request) { <-release },
		"could not be reached":   func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	} {
		server := httptest.NewServer(handler)
		t.Cleanup(server.Close)
		options := node.Options{RPC: []string{evmChain + "=" + server.URL + "/SECRET"}}
		if strings.Contains(says, "in time") {
			options.Timeout = 50 * time.Millisecond
		}
		result := importBytes(n, input, options)[0]
		if said := fmt.Sprint(result.Problems); kit.Summary(result.Verdict) != "incomplete needs_rpc" || result.Stored || !strings.Contains(said, says) || strings.Contains(said, "SECRET") {
			t.Errorf("stored %v with %s; want %q", result.Stored, said, says)
		}
	}

	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		answering("0x539", yes)(w, r)
	}))
	defer server.Close()
	n = open(t, func(c *config.Config) { c.Cache.RPC.Duration = time.Hour })
	for range 3 {
		expect(t, kit.Summary(verifyBytes(n, input, node.Options{RPC: []string{evmChain + "=" + server.URL}})[0]), "valid")
	}
	if requests.Load() != 2 {
		t.Errorf("three verdicts took %d requests", requests.Load())
	}
}
