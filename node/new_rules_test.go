package node_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	disk "github.com/cacaonode/cacaonode/store"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestWhatWasStoredAndIsNowRefusedStaysUsable(t *testing.T) {
	unknownVersion := func(att string, links ...*kit.Token) *kit.Token {
		return app.JWT(`{"alg":"EdDSA","typ":"JWT","ucv":"2.0.0"}`, fmt.Sprintf(`{"iss":%q,"aud":%q,"att":{%s}}`, app.DID, job.DID, att), links...)
	}
	repo, target, nowRefused := t.TempDir(), app.Give(job, "a/b x:"), unknownVersion(`"x:":{"a/b":[{}]}`)
	s, earlier := kit.Must(disk.Open(repo)), chain.Options{At: kit.Now, AcceptedEarlier: true}
	for _, tip := range []*kit.Token{nowRefused, unknownVersion(`"ucan:`+target.String()+`":{"ucan/revoke":[{}]}`, target)} {
		tokens, effects := kit.Must(chain.Load(t.Context(), kit.Holding(tip), tip.CID, earlier)).Holdings(earlier)
		kit.Must(s.Put(t.Context(), disk.Entry{Root: tip.CID, Tokens: tokens, Revocations: effects}))
	}
	kit.Must(0, s.Close())

	n, restored := listenIn(t, repo), open(t)
	levelled := listen(t, peered(t, n))
	awaitRevocations(t, levelled, 1)
	for _, result := range importBytes(restored, kit.Must(export(n, node.Selection{All: true})), offline) {
		expect(t, fmt.Sprint(result.Stored, " ", kit.Summary(result.Verdict)), "true invalid unsupported")
	}
	for _, n := range []*node.Node{n, restored, levelled} {
		expect(t, summaryOfWhole(n, target, offline), revoked)
	}
	exported := kit.Must(export(n, node.Selection{Tips: []cid.Cid{nowRefused.CID}}))
	if len(kit.Must(n.List(t.Context(), node.Query{})).Tokens) != 3 || importBytes(open(t), exported, offline)[0].Stored || !kit.Must(n.Check(t.Context())).OK {
		t.Error("it is not listed, is imported anew or fails the check")
	}
	kit.Must(0, n.Remove(t.Context(), []cid.Cid{nowRefused.CID}))
	if collected := kit.Must(n.Collect(t.Context(), node.CollectOptions{})); collected.Blocks != 1 {
		t.Errorf("collected %+v", collected)
	}
}

func TestManyRootsCannotMultiplyOneChain(t *testing.T) {
	n := open(t, func(c *config.Config) { c.Limits.ChainBytes = 1 << 20 })
	parent := job.Give(app, `a/b x: {"a":"`+strings.Repeat("a", 100_000)+`"}`)
	var tips []*kit.Token
	for i := range 300 {
		tips = append(tips, app.Give(job, fmt.Sprint("nonce=", i), parent))
	}
	if verdicts := verifyBytes(n, kit.CAR(tips[0], tips[1], tips[0], tips[0]), offline); len(verdicts) != 2 {
		t.Errorf("two roots, named four times, have %d verdicts", len(verdicts))
	}
	var verdicts []*node.Verdict
	err := n.Verify(t.Context(), bytes.NewReader(kit.CAR(tips...)), offline, gather(&verdicts))
	if problem, ok := errors.AsType[*node.Problem](err); !ok || problem.Code != chain.TooLarge || len(verdicts) > 150 {
		t.Errorf("got %v after %d verdicts", err, len(verdicts))
	}
}
