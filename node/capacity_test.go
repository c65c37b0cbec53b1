package node_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"math"
	"regexp"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestALimitPastCapacityEarnsAWarning(t *testing.T) {
	for limits, want := range map[config.Limits]string{
		{}: "[]",
		{Block: 4<<20 - 64<<10, Abilities: 7000, ChainBytes: 90 << 20}: "[]",
		{Block: 4 << 20}:          "[block]",
		{Block: math.MaxInt}:      "[block block]",
		{ChainBytes: 96 << 20}:    "[chain_bytes tokens]",
		{ChainBytes: math.MaxInt}: "[chain_bytes tokens]",
		{Abilities: 7200}:         "[abilities proofs]",
		{Proofs: math.MaxInt}:     "[abilities proofs]",
	} {
		settings := config.Default()
		settings.Limits = limits
		var log bytes.Buffer
		kit.Must(0, kit.Must(node.Open(t.Context(), t.TempDir(), settings, slog.New(slog.NewTextHandler(&log, nil)))).Close())
		var named []string
		for _, match := range regexp.MustCompile(`limits\.(\w+)`).FindAllStringSubmatch(log.String(), -1) {
			named = append(named, match[1])
		}
		expect(t, fmt.Sprint(named), want)
	}
}

func TestImportingATokenWithTooManyIndexKeysNamesTheSetting(t *testing.T) {
	n, draft := open(t, func(c *config.Config) { c.Limits.Abilities, c.Limits.Caveats, c.Limits.Block = 30000, 30000, 8<<20 }), app.Draft(job, "")
	for i := range 24000 {
		draft.Grants = append(draft.Grants, chain.Grant{Ability: "a/b", Resource: fmt.Sprint("x:", i)})
	}
	var results []node.Imported
	err := n.Import(t.Context(), bytes.NewReader(kit.CAR(app.Sign(draft))), offline, gather(&results))
	if err == nil || !strings.Contains(err.Error(), "limits.abilities") || n.Health() != nil || n.Stats().Store.Tokens > 0 {
		t.Errorf("the import gave %v and %d results, and left %+v, %v", err, len(results), n.Stats().Store, n.Health())
	}
	tip := kit.Line("afterwards", 2)
	store(t, n, tip)
	expect(t, summaryOf(n, tip, offline), "valid")
}
