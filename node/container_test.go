package node_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func invokeRevocation(by kit.Actor, target *kit.Token) *kit.Token {
	return by.Invoke(by, "/ucan/revoke", `{"revoke":`+target.Link()+`}`)
}

func TestARevocationInAContainerHidesNoChain(t *testing.T) {
	root := subject.Delegate(app, subject, "/crud")
	tip := app.Delegate(job, subject, "/crud")
	old := subject.Delegate(app, subject, "/old")
	invocation := job.Invoke(subject, "/crud", `{}`, root, tip)
	broken := app.Delegate(job, subject, "no command")
	ofRoot := invokeRevocation(subject, root)
	ofOld := invokeRevocation(subject, old)

	n := open(t)
	for _, c := range []struct {
		name   string
		tokens []*kit.Token
		want   string
	}{
		{"of the root", []*kit.Token{root, tip, ofRoot}, "invalid revoked, valid"},
		{"of the tip", []*kit.Token{root, tip, invokeRevocation(app, tip)}, "invalid revoked, valid"},
		{"in another format", []*kit.Token{root, tip, subject.Revoke(root)}, "valid, invalid revoked"},
		{"beside an invocation", []*kit.Token{root, tip, invocation, ofRoot}, "invalid revoked, valid"},
		{"of another chain", []*kit.Token{old, ofOld, root, tip}, "valid, valid"},
		{"beside a broken delegation", []*kit.Token{old, ofOld, broken}, "invalid malformed, invalid revoked, valid"},
		{"by a stranger", []*kit.Token{root, tip, invokeRevocation(worker, root)}, "valid, invalid principal_mismatch"},
		{"with only its target", []*kit.Token{old, ofOld}, "valid"},
	} {
		t.Run(c.name, func(t *testing.T) {
			for range 2 { // the order makes no difference
				var summaries []string
				for _, verdict := range verifyBytes(n, kit.Container(c.tokens...), offline) {
					summaries = append(summaries, kit.Summary(verdict))
				}
				expect(t, strings.Join(summaries, ", "), c.want)
				slices.Reverse(c.tokens)
			}
		})
	}

	t.Run("import keeps both the new chain and the old one's revocation", func(t *testing.T) {
		importBytes(n, kit.Container(old, ofOld, root, tip), offline)
		expect(t, summaryOf(n, tip, offline), "valid")
		expect(t, summaryOf(n, old, offline), "invalid revoked")
	})
}
