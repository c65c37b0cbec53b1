package node_test

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var (
	subject, worker = kit.App("subject"), kit.App("worker")
	commandLine     = []*kit.Token{subject.Delegate(app, subject, "/crud"), app.Delegate(job, kit.Nobody, "/crud"), job.Delegate(worker, subject, "/crud/read")}
)

func TestUCAN1ALineThatWasFoundIsKeptExportedAndRevoked(t *testing.T) {
	n, tip := open(t), commandLine[2]
	if results := importBytes(n, kit.Container(commandLine...), offline); len(results) != 1 || n.Stats().Store.Roots != 3 {
		t.Fatalf("got %v and %+v", results, n.Stats())
	}
	kit.Must(n.Collect(t.Context(), node.CollectOptions{}))
	expect(t, summaryOf(n, tip, offline), "valid")
	for _, selection := range []node.Selection{{Tips: []cid.Cid{tip.CID}}, {All: true}} {
		other := open(t)
		importBytes(other, kit.Must(export(n, selection)), offline)
		expect(t, summaryOf(other, tip, offline), "valid")
	}
	message := kit.Must(n.Prepare(t.Context(), node.Draft{Issuer: app.DID, Revoke: commandLine[1].String()}, offline))
	kit.Must(n.Revoke(t.Context(), node.Signed{Message: message, Signature: kit.Must(app.Key.Sign(message))}, offline))
	expect(t, summaryOf(n, tip, offline), "invalid revoked")
	store(t, n, app.Delegate(job, subject, "/crud/read"))
	expect(t, summaryOf(n, tip, offline), "valid")
	kit.Must(0, n.Remove(t.Context(), []cid.Cid{commandLine[0].CID}))
	kit.Must(n.Collect(t.Context(), node.CollectOptions{}))
	expect(t, summaryOf(n, tip, offline), "incomplete missing_proof")
	if _, err := export(n, node.Selection{Tips: []cid.Cid{tip.CID}}); err == nil {
		t.Error("a delegation was exported without its line")
	}
	if report := kit.Must(n.Check(t.Context())); !report.OK || report.Repaired > 0 {
		t.Errorf("got %+v", report)
	}
}

func TestUCAN1NoHeapHidesALine(t *testing.T) {
	const limit = 64
	heap := func(each func(other kit.Actor) []*kit.Token) (tokens []*kit.Token) {
		for i := range 2 * limit {
			tokens = append(tokens, each(kit.App(fmt.Sprint("other ", i)))...)
		}
		return tokens
	}
	strangers := heap(func(s kit.Actor) []*kit.Token {
		return []*kit.Token{s.Delegate(job, subject, "/"), s.Delegate(job, kit.Nobody, "/"), s.Delegate(job, s, "/"), s.Delegate(app, subject, "/"), s.Delegate(s, subject, "/")}
	})
	users := heap(func(user kit.Actor) []*kit.Token {
		return []*kit.Token{subject.Delegate(kit.App(user.DID), subject, "/")}
	})
	delegates := heap(func(d kit.Actor) []*kit.Token {
		return []*kit.Token{subject.Delegate(d, subject, "/"), d.Delegate(job, kit.Nobody, "/")}
	})
	var heavy []*kit.Token
	for i := range 12 {
		heavy = append(heavy, kit.App(fmt.Sprint(i)).Delegate(job, subject, "/", `{"meta":{"a":"`+strings.Repeat("a", 100<<10)+`"}}`))
	}
	for name, c := range map[string]struct {
		heap  []*kit.Token
		order []int
	}{"strangers": {strangers, []int{2, 1, 0}}, "a subject's many users": {users, []int{2, 1, 0}}, "large ones": {append(heavy, users[:40]...), []int{2, 1, 0}}, "many lines": {delegates, []int{0, 1, 2}}, "both": {append(users, strangers...), []int{0, 1, 2}}} {
		t.Run(name, func(t *testing.T) {
			n := open(t, func(c *config.Config) { c.Limits.Tokens, c.Limits.ChainBytes = limit, 1<<20 })
			for _, i := range c.order {
				store(t, n, commandLine[i])
			}
			for _, token := range c.heap {
				importBytes(n, token.Data, offline)
			}
			verdict := kit.Must(n.VerifyCID(t.Context(), commandLine[2].CID, offline))
			if expect(t, kit.Summary(verdict), "valid"); len(verdict.Tokens) != 3 || n.Stats().Store.Tokens < 50 {
				t.Errorf("got %+v among %+v", verdict, n.Stats())
			}
			var verdicts []*node.Verdict
			request := node.Request{Audience: job.DID, Resource: subject.DID, Ability: "/crud"}
			kit.Must(0, n.Authorize(t.Context(), bytes.NewReader(commandLine[1].Data), request, offline, gather(&verdicts)))
			expect(t, kit.Summary(verdicts[0]), "valid")
		})
	}
}

func TestUCAN1ImportKeepsTheLinesThatCameWithTheTip(t *testing.T) {
	n, other := open(t), kit.App("other")
	store(t, n, other.Delegate(app, other, "/"))
	below, above := subject.Delegate(app, subject, "/", `{"pol":[["<",".n",0]]}`), subject.Delegate(app, subject, "/", `{"pol":[[">",".n",0]]}`)
	importBytes(n, kit.Container(below, above, commandLine[1]), offline)
	for args, want := range map[string]string{`{"n":-1}`: "valid", `{"n":1}`: "valid", `{"n":0}`: "invalid policy_failed"} {
		request := node.Request{Audience: job.DID, Resource: subject.DID, Ability: "/crud", Context: []byte(args)}
		expect(t, kit.Summary(kit.Must(n.AuthorizeText(t.Context(), commandLine[1].String(), request, offline))), want)
	}
}

func TestUCAN1PeersSupplyAListedLineAndItsRevocationButAreNotSearched(t *testing.T) {
	holder, invocation := open(t), worker.Invoke(subject, "/crud/read", "{}", commandLine...)
	kit.Must(0, holder.Listen(t.Context()))
	store(t, holder, invocation)
	asker := open(t, func(c *config.Config) { c.Network.Peers = kit.Must(holder.Identity(context.Background())).Addresses })
	kit.Must(0, asker.Listen(t.Context()))
	expect(t, summaryOf(asker, commandLine[2], node.Options{}), "incomplete missing_proof")
	expect(t, summaryOf(asker, invocation, node.Options{}), "valid")
	expect(t, summaryOf(asker, commandLine[2], node.Options{}), "valid")
	store(t, holder, subject.Invoke(subject, "/ucan/revoke", `{"revoke":`+commandLine[2].Link()+`}`))
	kit.Eventually(t, "the revocation arrives", func() bool { return summaryOf(asker, invocation, offline) == "invalid revoked" })
}

func BenchmarkUCAN1DelegationAmongStrangers(b *testing.B) {
	for _, count := range []int{0, 20000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			n, heap := open(b), commandLine
			for i := range count {
				heap = append(heap, kit.App(fmt.Sprint(i)).Delegate(job, subject, "/"))
			}
			store(b, n, heap...)
			for b.Loop() {
				if got := summaryOf(n, commandLine[2], offline); got != "valid" {
					b.Fatal(got)
				}
			}
		})
	}
}
