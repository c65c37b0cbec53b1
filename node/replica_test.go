package node_test

import (
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestAReplicasRepoBeginsNoEmptyStoreWhenItsURLIsForgotten(t *testing.T) {
	repo, settings := t.TempDir(), config.Default()
	settings.Store.URL = kit.SharedDatabase(t)
	kit.Must(0, kit.Must(node.Open(t.Context(), repo, settings, nil)).Close())
	if _, err := node.Open(t.Context(), repo, config.Default(), nil); err == nil || !strings.Contains(err.Error(), "store.url is not set") {
		t.Errorf("got %v", err)
	}
}

func TestANodeWorksWithItsCacheOfChainsOff(t *testing.T) {
	settings, tip := config.Default(), kit.Line("a", 1)
	settings.Cache.Chains = 0
	n := kit.Must(node.Open(t.Context(), t.TempDir(), settings, nil))
	defer func() { kit.Must(0, n.Close()) }()
	verdict := kit.Must(n.AuthorizeText(t.Context(), tip.String(), node.Request{Audience: "did:a:b", Resource: "x:", Ability: "a/b"}, node.Options{}))
	if got := kit.Summary(verdict); got != "incomplete missing_proof" {
		t.Error(got)
	}
}
