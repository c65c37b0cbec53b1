package node_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
	"github.com/cacaonode/cacaonode/testdata/kit/cost"
)

// fuzzTarget is a node with one chain that is revoked and one that is not. check fails if either has changed.
func fuzzTarget(f *testing.F) (n *node.Node, seeds *strings.Replacer, check func(*testing.T)) {
	n, kept := listen(f), kit.Line("kept", 2)
	ended, revocation := revokedLine("ended")
	store(f, n, kept, ended, revocation)
	link := func(c cid.Cid) string { return string(kit.Must(json.Marshal(c))) }
	seeds = strings.NewReplacer(
		"TIP", link(ended.CID), "REVOCATION", link(revocation.CID), "EFFECT", `"`+effectOnWire(f, kit.Wallet("kept").Revoke(kept))+`"`,
		"FORGERY", string(kit.Must(json.Marshal(kit.CAR(kit.Wallet("kept").Forger().Revoke(kept))))), "DIGEST", fmt.Sprintf(`"%043d="`, 4),
	)
	return n, seeds, func(t *testing.T) {
		expect(t, summaryOf(n, kept, patient)+summaryOf(n, ended, patient), "valid"+revoked)
		if stats := n.Stats(); stats.Pending > 0 || stats.Store.Revocations != 1 || n.Ready() != nil {
			t.Errorf("a stranger left %+v, and %v", stats, n.Ready())
		}
	}
}

func FuzzAStrangersQuestion(f *testing.F) {
	n, seeds, check := fuzzTarget(f)
	for _, seed := range []string{
		``, `null`, `{"after":"{\"sequence\":18446744073709551615}"}`, `{"about":["",null]}`, `{"get":REVOCATION}`, `{"get":TIP}`,
		`{"offer":FORGERY}`, `{"offer":""}`, `{"summary":true,"parts":[0,64],"list":[65,4160]}`, `{"parts":[65]}`, `{"list":[0]}`, `{"list":[4161]}`,
		`{"bundles":[null,REVOCATION,TIP]}`, `{"notice":[null,EFFECT],"compare":true}`, `{"notice":["AA=="]}`, `{"claims":[null,EFFECT]}`, `{"trace":[null,TIP,TIP]}`,
	} {
		f.Add([]byte(seeds.Replace(seed)))
	}
	stranger := startHost(f)
	f.Fuzz(func(t *testing.T, question []byte) {
		cost.Watch(t, len(question))
		if answer, err := askAs(t, stranger, n, question); err == nil && !json.Valid(answer) {
			t.Errorf("the answer is %q", answer)
		}
		check(t)
	})
}

func FuzzAStrangersAnswer(f *testing.F) {
	n, seeds, check := fuzzTarget(f)
	for _, seed := range []string{
		`null`, `{"failed":true}`, `{"summaries":[{"count":9223372036854775807,"digest":DIGEST}]}`, `{"summaries":[null]}`,
		`{"summaries":[` + strings.Repeat(`{},`, 63) + `{"count":1,"digest":DIGEST}],"effects":[null,EFFECT],"bundles":[FORGERY]}`,
		`{"tokens":[null,TIP],"keys":[null,""],"effects":[null],"others":[EFFECT],"bundle":FORGERY}`, `{"bundles":[null,null,""]}`,
		`{"entries":[null,{"cid":TIP,"targets":[null,TIP]}],"about":[null]}`, `{"entries":[{"cid":TIP,"targets":[null,TIP]}],"about":[TIP],"bundle":FORGERY}`,
	} {
		f.Add([]byte(seeds.Replace(seed)))
	}
	var answer atomic.Pointer[[]byte]
	answer.Store(new([]byte("{}")))
	newer, older := startHost(f), startHost(f)
	answerAs(older, logProtocol, func(asked) []byte { return *answer.Load() })
	answerAs(newer, digestProtocol, func(q asked) []byte {
		if reply := *answer.Load(); !q.Summary || len(reply)%2 == 0 {
			return reply
		}
		return []byte(seeds.Replace(`{"summaries":[{"count":1,"digest":DIGEST}]}`)) // so that it asks on
	})
	options, unrevoked := node.Options{Timeout: time.Second, Peers: []string{addressOfHost(newer), addressOfHost(older)}}, kit.Line("asked", 2)
	f.Fuzz(func(t *testing.T, reply []byte) {
		cost.Watch(t, len(reply))
		answer.Store(new(append([]byte{}, reply...)))
		kit.Must(askAs(t, newer, n, []byte(seeds.Replace(`{"notice":[EFFECT],"compare":true}`))))
		kit.Must(askAs(t, older, n, []byte(`{"compare":true}`)))
		if got := summaryOfWhole(n, unrevoked, options); got != "valid" && got != unknown {
			t.Errorf("the verdict is %s", got)
		}
		check(t)
	})
}
