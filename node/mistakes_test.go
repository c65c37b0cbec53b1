package node_test

import (
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/node"
)

func TestADraftWarnsOfLikelyMistakes(t *testing.T) {
	const address = "0x0b768Ad5485ECAcdcf7F3C90D96761ccC794c2AE"
	check := func(draft node.Draft, want string) {
		t.Helper()
		if got := draft.Warnings(); len(got) != min(len(want), 1) || want != "" && !strings.Contains(got[0], want) {
			t.Errorf("%+v: got %q, want %q", draft, got, want)
		}
	}
	for audience, want := range map[string]string{
		app.DID: "", wallet.DID + "#key": "", address: "", strings.ToLower(address): "", "did:pkh:tezos:NetXdQprcVkpaWU:tz1abc": "",
		"did:pkh:eip155:" + address: "no account", "did:pkh:eip155:1:0x12": "no account", "did:pkh:eip155:base:" + address: "no account",
		"did:pkh:solana:mainnet:abc": "no account", strings.Replace(address, "b7", "b8", 1): "checksum",
	} {
		check(node.Draft{Audience: audience}, want)
	}
	for resource, want := range map[string]string{
		"https://a.example/": "", "https://a.example/b/*": "", "https://a.example/b.pdf": "", "ucan:*": "", "mailto:a@b": "", app.DID: "",
		"https://a.example": "nothing on that site", "https://a.example/b": "folder", "https://a.example/*.pdf": "*", "*.pdf": "*", "*": "*",
	} {
		check(node.Draft{Grants: []node.Grant{{Resource: resource, Ability: "a/b"}, {Resource: resource, Ability: "a/c"}}}, want)
	}
	for ability, want := range map[string]string{"*": "", "*/*": "", "crud/*": "", "crud/read,crud/update": "comma", "*/read": "*"} {
		check(node.Draft{Grants: []node.Grant{{Resource: "x:/", Ability: ability}}}, want)
	}
}
