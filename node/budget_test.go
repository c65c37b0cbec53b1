package node_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func tokensOf(count int, each func(i int) *kit.Token) (tokens []*kit.Token) {
	for i := range count {
		tokens = append(tokens, each(i))
	}
	return tokens
}

func numbered(i int) string { return fmt.Sprintf(`{"meta":{"n":%d}}`, i) }

// beside returns a tip whose CAR also holds some tokens that it does not name.
func beside(tip *kit.Token, others ...*kit.Token) *kit.Token {
	return &kit.Token{Block: tip.Block, Links: others}
}

func TestUCAN1NoStrangerCrowdsOutAStoredLine(t *testing.T) {
	const limit = 32
	mallory := kit.App("mallory")
	root, middle := commandLine[0], commandLine[1]
	tip := job.Delegate(worker, kit.Nobody, "/crud")
	users := tokensOf(2*limit, func(i int) *kit.Token { return subject.Delegate(kit.App(fmt.Sprint(i)), subject, "/") })
	var junk []*kit.Token
	for i := 0; len(junk) < 2*limit; i++ { // stored tokens are tried in the order of their CIDs
		if t := mallory.Delegate(job, kit.Nobody, "/", numbered(i)); t.CID.KeyString() < middle.CID.KeyString() {
			junk = append(junk, t)
		}
	}
	whole := beside(tip, root, middle)
	forged := subject.Forger().Delegate(mallory, subject, "/")
	former := subject.Delegate(mallory, subject, "/")
	for name, c := range map[string]struct {
		imports []*kit.Token
		root    *kit.Token // that the junk comes with
	}{
		"a forged root":           {[]*kit.Token{whole}, forged},
		"the stranger's own root": {[]*kit.Token{whole}, mallory.Delegate(mallory, mallory, "/")},
		"an expired root":         {[]*kit.Token{whole}, subject.Delegate(mallory, subject, "/", `{"exp":1}`)},
		"a revoked root":          {[]*kit.Token{whole, subject.Revoke(former)}, former},
		"a line stored tip first": {[]*kit.Token{tip, middle, root}, forged},
	} {
		t.Run(name, func(t *testing.T) {
			n := open(t, func(c *config.Config) { c.Limits.Tokens = limit })
			for _, token := range c.imports {
				importBytes(n, kit.CAR(token), offline)
			}
			store(t, n, users...)
			for part := range slices.Chunk(junk, 8) {
				importBytes(n, kit.CAR(beside(tip, slices.Concat(part, []*kit.Token{c.root, root, middle})...)), offline)
			}
			importBytes(n, kit.CAR(junk...), offline)
			request := node.Request{Audience: worker.DID, Resource: subject.DID, Ability: "/crud"}
			expect(t, kit.Summary(kit.Must(n.AuthorizeText(t.Context(), tip.String(), request, offline))), "valid")
		})
	}
}

// The tips share a policy that costs each of them more than its own allowance.
func TestUCAN1AnInputHasOneBudgetWhichStopsNoRevocationOrRestore(t *testing.T) {
	const statement = `["all",".l",["<",".",2]]`
	root := subject.Delegate(app, subject, "/a", `{"pol":[`+strings.Repeat(statement+",", 99)+statement+`]}`)
	costly := tokensOf(100, func(i int) *kit.Token {
		return app.Invoke(subject, "/a", fmt.Sprintf(`{"n":%d,"l":[%s1]}`, i, strings.Repeat("1,", 300)), root)
	})
	lowered := func(c *config.Config) { c.Limits.ComparedBytes = 2 << 20 }
	last := costly[len(costly)-1]
	input := kit.CAR(append(costly, app.Revoke(last))...)

	n := open(t, lowered)
	var verdicts []*node.Verdict
	kit.Must(0, n.Verify(t.Context(), bytes.NewReader(input), offline, gather(&verdicts)))
	valid := 0
	for _, verdict := range verdicts {
		if verdict.Status == node.Valid {
			valid++
		}
	}
	if valid < 2 || valid > len(costly)/2 {
		t.Errorf("%d tips were judged in full", valid)
	}
	if got := kit.Summary(verdicts[len(costly)-1]); !strings.Contains(got, "revoked") {
		t.Errorf("the revoked tip is %s", got)
	}
	importBytes(n, input, offline)
	expect(t, summaryOf(n, last, offline), "invalid revoked")

	whole := open(t)
	store(t, whole, costly...)
	restored := open(t, lowered)
	importBytes(restored, kit.Must(export(whole, node.Selection{All: true})), offline)
	if stored := restored.Stats().Store.Tokens; stored != whole.Stats().Store.Tokens {
		t.Errorf("%d tokens were restored", stored)
	}
}

func TestUCAN1DelegationsAreStoredThoughTheirSearchIsCutShort(t *testing.T) {
	ring := []kit.Actor{app, job}
	powerlines := tokensOf(600, func(i int) *kit.Token {
		return ring[i%2].Delegate(ring[1-i%2], kit.Nobody, "/", numbered(i))
	})
	n := open(t, func(c *config.Config) { c.Limits.ComparedBytes = 1 << 20 })
	cutShort := 0
	for _, result := range importBytes(n, kit.CAR(powerlines...), offline) {
		if !result.Stored || result.Status == node.Valid {
			t.Fatalf("a tip is %s, and stored: %t", kit.Summary(result.Verdict), result.Stored)
		}
		if kit.Summary(result.Verdict) == "invalid too_large" {
			cutShort++
		}
	}
	if cutShort < len(powerlines)/2 {
		t.Errorf("only %d searches were cut short", cutShort)
	}
}

func TestALargeContextCountsOnceForEachTip(t *testing.T) {
	n := open(t, func(c *config.Config) { c.Limits.ChainBytes = 1 << 20 })
	tips := tokensOf(40, func(i int) *kit.Token { return subject.Delegate(app, subject, "/", numbered(i)) })
	context := []byte(`{"a":"` + strings.Repeat("a", 100<<10) + `"}`)
	request := node.Request{Audience: app.DID, Resource: subject.DID, Ability: "/a", Context: context}
	var verdicts []*node.Verdict
	kit.Must(0, n.Authorize(t.Context(), bytes.NewReader(kit.CAR(tips[:4]...)), request, offline, gather(&verdicts)))
	err := n.Authorize(t.Context(), bytes.NewReader(kit.CAR(tips...)), request, offline, gather(&verdicts))
	if problem, ok := errors.AsType[*node.Problem](err); !ok || problem.Code != chain.TooLarge {
		t.Errorf("got %v", err)
	}
}

func BenchmarkUCAN1ImportWithoutLines(b *testing.B) {
	ring := []kit.Actor{app, job}
	link := func(i int) kit.Actor { return kit.App(fmt.Sprint("link ", i)) }
	for name, each := range map[string]func(i int) *kit.Token{
		"row":        func(i int) *kit.Token { return link(i).Delegate(link(i+1), subject, "/") },
		"ring":       func(i int) *kit.Token { return ring[i%2].Delegate(ring[1-i%2], subject, "/", numbered(i)) },
		"powerlines": func(i int) *kit.Token { return ring[i%2].Delegate(ring[1-i%2], kit.Nobody, "/", numbered(i)) },
	} {
		b.Run(name, func(b *testing.B) {
			input := kit.CAR(tokensOf(4000, each)...)
			for b.Loop() {
				importBytes(open(b), input, offline)
			}
		})
	}
}
