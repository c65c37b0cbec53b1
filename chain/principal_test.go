package chain_test

import (
	"context"
	"crypto/sha256"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestAnAccountHasOnePrincipal(t *testing.T) {
	address := addressIn(wallet)
	for principal, spellings := range map[string][]string{
		"eip155:1:" + strings.ToLower(address):  {"eip155:1:" + address, "eip155:001:" + address + "#key"},
		"eip155:10:" + strings.ToLower(address): {"eip155:010:" + address},
		"eip155:0:" + strings.ToLower(address):  {"eip155:000:" + address},
		"solana:devnet:A":                       {"solana:solana:solana:devnet:A"},
		"tezos:NetXdQprcVkpaWU:tz1A":            {"tezos:tezos:NetXdQprcVkpaWU:tz1A"},
		"stacks:1:SPA":                          {"stacks:01:SPA", "stacks:stacks:1:SPA", "stacks:stacks:01:SPA"},
		"bip122:000000000019d668:1A":            nil, // a hash keeps its zeros
	} {
		for _, spelling := range append(spellings, principal) {
			if got := chain.Principal("did:pkh:" + spelling); got != "did:pkh:"+principal {
				t.Errorf("%s gives %s", spelling, got)
			}
		}
	}
}

func TestAChainWithLeadingZerosKeepsItsRevocationKey(t *testing.T) {
	text := strings.Replace(signInText("Hi", ""), "Chain ID: 1", "Chain ID: 01", 1)
	verdict := verifyJSON(signedPair(text), chain.Options{Roots: []string{wallet.DID}})
	expect(t, verdict, "valid")
	if verdict.Principal != strings.ToLower(wallet.DID) {
		t.Errorf("the principal is %s", verdict.Principal)
	}
	issuer := "did:pkh:eip155:01:" + strings.ToLower(addressIn(wallet))
	want := sha256.Sum256([]byte(string(rune(len(issuer))) + issuer + text))
	if loadJSON(signedPair(text), chain.Options{}).SignedKeys()[0] != want {
		t.Error("a revocation that an earlier release stored would miss it")
	}
}

// refusingChain is chain 1, where every contract refuses.
type refusingChain struct{ asked []string }

func (*refusingChain) Serves(chainID string) bool { return chainID == "1" }

func (c *refusingChain) Call(_ context.Context, chainID string, _ *[20]byte, _ []byte) ([]byte, error) {
	c.asked = append(c.asked, chainID)
	return nil, nil
}

func TestAContractIsAskedOnTheChainOfItsPrincipal(t *testing.T) {
	text := strings.Replace(signInText("Hi", ""), "Chain ID: 1", "Chain ID: 01", 1)
	contracts := &refusingChain{}
	verdict := verifyJSON(pair(text, kit.Must(kit.Wallet("owner").Key.Sign(text))), chain.Options{Contracts: contracts})
	expect(t, verdict, "invalid bad_signature")
	if strings.Join(contracts.asked, " ") != "1" {
		t.Errorf("asked the chains %q", contracts.asked)
	}
}
