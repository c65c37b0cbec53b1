package chain_test

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multibase"
	"github.com/multiformats/go-multihash"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/testdata/kit"
	"github.com/cacaonode/cacaonode/testdata/kit/cost"
)

var (
	subject     = kit.App("subject")
	commandRoot = subject.Delegate(app, subject, "/crud", `{"pol":[["<",".n",9]]}`)
)

// loadAmong loads a tip from a presentation that also has some other tokens.
func loadAmong(t *testing.T, options chain.Options, tip *kit.Token, others ...*kit.Token) *chain.Chain {
	p := kit.Must(bundle.Read(bytes.NewReader(kit.CAR(append(others, tip)...)), options))
	return kit.Must(chain.Load(t.Context(), p, tip.CID, atNow(options)))
}

func verifyAmong(t *testing.T, options chain.Options, tip *kit.Token, others ...*kit.Token) *chain.Verdict {
	return kit.Must(loadAmong(t, options, tip, others...).Verify(t.Context(), atNow(options)))
}

func TestAnEnvelopesFields(t *testing.T) {
	for want, changes := range map[string][]string{
		"valid": {`{"nbf":null,"meta":null}`, `{"nonce":{"/":{"bytes":""}},"exp":9007199254740991,"cmd":"/"}`, `{"cmd":"/é/*"}`},
		"invalid malformed": {
			`{"exp":"absent"}`, `{"exp":9007199254740992}`, `{"exp":1.5}`, `{"nonce":"a"}`, `{"aud":null}`, `{"aud":"x"}`, `{"pol":"absent"}`, `{"iat":1}`, `{"meta":[]}`,
			`{"cmd":""}`, `{"cmd":"a/b"}`, `{"cmd":"/a/"}`, `{"cmd":"/a//b"}`, `{"cmd":"/É"}`, `{"iss":"` + wallet.DID + `"}`, `{"iss":"` + wallet.Key.DID() + `"}`,
			`{"aud":"did:key:z6MkeXATEjyXENzBXBxgC5EHk2JE5aqd7qMGGtDpLUH1e2Sj"}`,
		},
		"invalid unsupported": {`{"iss":"did:web:a.example","sub":"did:web:a.example"}`},
	} {
		for _, change := range changes {
			if got := kit.Summary(verify(subject.Delegate(app, subject, "/a", change), chain.Options{})); got != want {
				t.Errorf("%s is %s", change, got)
			}
		}
	}
	expect(t, verify(subject.Envelope("ucan/dlg@1.1.0"), chain.Options{}), "invalid unsupported")
	web := kit.Actor{Key: subject.Key, DID: "did:web:a.example"}
	expect(t, verify(web.Delegate(app, web, "/a"), chain.Options{Keys: chain.Keys{web.DID: {subject.DID}}}), "valid")
}

func TestAnInvocationsLine(t *testing.T) {
	invocation := app.Invoke(subject, "/crud/read", `{"n":1}`, commandRoot)
	expect(t, verify(invocation, chain.Options{Nonce: "AQI", Roots: []string{subject.DID}, Audience: subject.DID}), "valid")
	expect(t, verify(invocation, chain.Options{RootDomains: []string{"a.example"}}), "invalid unexpected_value")
	expect(t, verify(app.Invoke(subject, "/crud", `{"n":1}`, commandRoot, commandRoot), chain.Options{}), "invalid principal_mismatch")
	expect(t, verify(subject.Invoke(subject, "/crud", `{}`, subject.Invoke(subject, "/crud", `{}`)), chain.Options{}), "invalid unsupported")
	expect(t, verify(invocation, chain.Options{Limits: chain.Limits{Depth: 1}}), "invalid too_large")
	failed := verify(app.Invoke(subject, "/crud", `{"n":9}`, commandRoot), chain.Options{})
	if expect(t, failed, "invalid policy_failed"); !slices.Equal(failed.Tokens[1].FailedStatements, []int{0}) || failed.Problems[0].CID != commandRoot.String() {
		t.Errorf("got %+v", failed)
	}
	costly := subject.Delegate(app, subject, "/a", `{"pol":[`+strings.Repeat(`["not",["any",".l",["<",".",0]]],`, 999)+`["or",[]]]}`)
	heavy := app.Invoke(subject, "/a", `{"l":[`+strings.Repeat("1,", 999)+`1]}`, costly)
	expect(t, verify(heavy, chain.Options{}), "valid")
	expect(t, verify(heavy, chain.Options{Limits: chain.Limits{ComparedBytes: 1 << 20}}), "invalid too_large")
}

func TestNoOtherFormatRestsOnACommand(t *testing.T) {
	everything := subject.Delegate(app, subject, "/")
	for _, notation := range []string{"a/b " + subject.DID, ""} {
		expect(t, verify(app.Give(job, notation, everything), chain.Options{}), "invalid unsupported")
	}
	expect(t, verify(app.Give(job, "a/b x:", subject.Delegate(app, kit.Nobody, "/*")), chain.Options{}), "invalid unsupported")
	expect(t, verify(app.Give(job, "a/b x:", everything, wallet.Give(app, "a/b x:")), chain.Options{}), "valid !unused_proof")
	expect(t, verify(app.Give(job, "", app.Revoke(app.Delegate(app, app, "/")), app.Delegate(app, app, "/")), chain.Options{}), "invalid unsupported")
	expect(t, verify(subject.Revoke(app.Give(job, "a/b x:", everything)), chain.Options{}), "invalid unsupported")
}

func TestOnlyItsIssuerOrSubjectRevokesACommand(t *testing.T) {
	target := job.Delegate(stranger, subject, "/crud")
	invocation := job.Invoke(subject, "/crud", `{"n":1}`, commandRoot, app.Delegate(job, subject, "/crud"))
	for _, target := range []*kit.Token{target, invocation} {
		for revoker, want := range map[kit.Actor]string{job: "valid", subject: "valid", app: "invalid principal_mismatch", stranger: "invalid principal_mismatch"} {
			invoked := revoker.Invoke(stranger, "/ucan/revoke", `{"rev":`+target.Link()+`}`)
			invoked.Links = []*kit.Token{target}
			for _, revocation := range []*kit.Token{invoked, revoker.Revoke(target)} {
				expect(t, verify(revocation, chain.Options{}), want)
				proof, err := chain.RevocationProof(t.Context(), kit.Holding(revocation), revocation.CID, chain.Limits{})
				if (err == nil && len(proof) == 2) != (want == "valid") || !chain.IsRevocation(revocation.Block, chain.Limits{}) {
					t.Errorf("the proof has %d blocks: %v", len(proof), err)
				}
			}
		}
	}
	for _, args := range []string{`{}`, `{"rev":1}`, `{"rev":` + target.Link() + `,"revoke":` + target.Link() + `}`} {
		expect(t, verify(job.Invoke(job, "/ucan/revoke", args), chain.Options{}), "invalid malformed")
	}
	expect(t, verify(app.Invoke(subject, "/ucan/revoke", `{"rev":`+commandRoot.Link()+`}`, commandRoot), chain.Options{}), "invalid unsupported")
}

func TestADelegationTakesTheBestLineThatItFinds(t *testing.T) {
	tip, none := job.Delegate(stranger, subject, "/crud/read"), chain.Options{}
	good, expired := app.Delegate(job, kit.Nobody, "/crud", `{"pol":[["!=",".n",2]]}`), subject.Delegate(job, subject, "/", `{"exp":1}`)
	forged := subject.Forger().Delegate(job, subject, "/")
	useless := []*kit.Token{subject.Delegate(job, subject, "/crud/readx"), stranger.Delegate(job, stranger, "/"), subject.Delegate(job, kit.Nobody, "/"), job.Delegate(job, subject, "/")}
	expect(t, verifyAmong(t, none, tip, useless...), "incomplete missing_proof")
	expect(t, verifyAmong(t, none, tip, commandRoot, app.Delegate(job, subject, "/")), "incomplete missing_proof")
	expect(t, verifyAmong(t, none, tip, forged), "invalid bad_signature")
	expect(t, verifyAmong(t, none, tip, forged, expired), "invalid expired !outlives_parent")
	verdict := verifyAmong(t, none, tip, append(useless, forged, expired, good, commandRoot)...)
	if expect(t, verdict, "valid"); len(verdict.Tokens) != 3 || string(verdict.Grants[0].Caveats[0]) != `{"policy":[["!=",".n",2],["<",".n",9]]}` {
		t.Errorf("got %+v", verdict)
	}
	for nonce := range 4 {
		brief := subject.Delegate(job, subject, "/", `{"exp":4000000000,"meta":{"n":`+strconv.Itoa(nonce)+`}}`)
		expect(t, verifyAmong(t, chain.Options{Strict: true}, tip, brief, good, commandRoot), "valid")
	}
	loaded := loadAmong(t, none, tip, good, commandRoot, subject.Delegate(job, subject, "/", `{"pol":[["==",".n",{"/":{"bytes":"AQ"}}]]}`))
	for want, requests := range map[string][]chain.Request{
		"valid":                 {{Context: []byte(`{"n":1}`)}, {Ability: "/crud/read/a", Context: []byte(`{"n":{"/":{"bytes":"AQ"}}}`)}},
		"invalid policy_failed": {{}, {Context: []byte(`{"n":2}`)}},
		"invalid not_granted":   {{Ability: "/crud"}, {Ability: "/crud/read/"}, {Resource: subject.DID + "/a"}, {Resource: job.DID}},
	} {
		for _, r := range requests {
			r.Audience, r.Resource, r.Ability = stranger.DID, cmp.Or(r.Resource, subject.DID), cmp.Or(r.Ability, "/crud/read")
			expect(t, kit.Must(loaded.Authorize(t.Context(), r, atNow(none))), want)
		}
	}
}

func TestAPowerlineTakesTheSubjectThatIsAskedFor(t *testing.T) {
	tip, others := app.Delegate(job, kit.Nobody, "/crud"), stranger.Delegate(app, stranger, "/")
	expect(t, verifyAmong(t, chain.Options{}, tip), "incomplete missing_proof")
	expect(t, verifyAmong(t, chain.Options{Roots: []string{subject.DID}}, tip, others), "invalid untrusted_root")
	for _, owner := range []kit.Actor{subject, stranger} {
		if verdict := verifyAmong(t, chain.Options{Roots: []string{owner.DID}}, tip, others, commandRoot); verdict.Status != chain.Valid || verdict.Grants[0].Resource != owner.DID {
			t.Errorf("got %+v", verdict)
		}
	}
	request := chain.Request{Audience: job.DID, Resource: subject.DID, Ability: "/crud", Context: []byte(`{"n":1}`)}
	expect(t, kit.Must(loadAmong(t, chain.Options{}, tip, others).Authorize(t.Context(), request, atNow(chain.Options{}))), "invalid not_granted")
	expect(t, kit.Must(loadAmong(t, chain.Options{}, tip, others, commandRoot).Authorize(t.Context(), request, atNow(chain.Options{}))), "valid")
}

func summariesOf(t *testing.T, input []byte) (summaries []string) {
	p, err := bundle.Read(bytes.NewReader(input), chain.Options{})
	if err != nil {
		return []string{"unreadable"}
	}
	for _, tip := range p.Roots() {
		summaries = append(summaries, kit.Summary(kit.Must(chain.Verify(t.Context(), p, tip, atNow(chain.Options{})))))
	}
	return summaries
}

func TestContainers(t *testing.T) {
	invocation := app.Invoke(subject, "/crud", `{"n":1,"text":"`+strings.Repeat("a", 100<<10)+`"}`, commandRoot)
	bare, text := kit.Container(invocation, commandRoot, invocation), base64.StdEncoding.EncodeToString
	loop := kit.Container(app.Delegate(job, subject, "/"), job.Delegate(app, subject, "/"))
	for want, inputs := range map[string][]string{
		"valid": {
			string(bare), "@" + string(bare) + "\n", text(bare), text(append([]byte("@"), bare...)), "Bearer O" + text(kit.Gzipped(kit.Container(commandRoot))),
			"O" + text(kit.Gzipped(bare)) + "\r\n", "M" + string(kit.Gzipped(bare)) + "\n", `"B` + text(bare) + `"`, string(kit.Container(subject.Delegate(subject, subject, "/"))),
		},
		"valid,valid": {`["B` + text(kit.Container(commandRoot)) + `","` + text(app.Delegate(job, subject, "/crud").Data) + `"]`},
		"invalid malformed": {
			string(kit.Container(commandRoot, app.Envelope("ucan/inv@1.0.0"))), string(bare[:len(bare)-1]), string(bare) + "x", "M" + string(kit.Gzipped([]byte("text"))),
		},
		"invalid malformed,valid":                           {string(kit.Container(commandRoot, &kit.Token{Block: chain.Block{Data: invocation.Data[1:]}}))},
		"incomplete missing_proof,incomplete missing_proof": {string(loop)},
		"invalid too_large":                                 {"M" + string(kit.Gzipped(make([]byte, 8<<20)))},
		"unreadable":                                        {string(kit.Container()), "B" + text(bare)[:41]},
	} {
		for _, input := range inputs {
			if got := strings.Join(summariesOf(t, []byte(input)), ","); got != want {
				t.Errorf("%.60q is %s, not %s", input, got, want)
			}
		}
	}
}

// A changed token may be valid only if it has the signed bytes of a seed.
func FuzzEnvelope(f *testing.F) {
	seeds := []*kit.Token{
		commandRoot, subject.Invoke(subject, "/a", `{"l":[1.5,{"/":{"bytes":"AQ"}}]}`), subject.Invoke(subject, "/ucan/revoke", `{"rev":`+commandRoot.Link()+`}`),
		subject.Delegate(app, subject, "/", `{"nbf":1,"meta":{},"pol":[["not",["any",".a[1:]?",["like",".[\"b\"]","a*"]]],["or",[["==",".",{}]]]]}`),
	}
	for _, seed := range seeds {
		f.Add(seed.Data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		cost.Watch(t, len(data))
		tip := &kit.Token{Block: chain.BareBlock(data)}
		isSeed := slices.ContainsFunc(seeds, func(seed *kit.Token) bool { return bytes.Equal(seed.Data, data) })
		if len(load(tip).Details()) == 0 || verify(tip, chain.Options{}).Status == chain.Valid && !isSeed {
			t.Errorf("%x passed", data)
		}
	})
}

func FuzzContainer(f *testing.F) {
	tokens := []*kit.Token{commandRoot, app.Delegate(job, subject, "/crud"), app.Invoke(subject, "/crud", `{"n":1}`, commandRoot)}
	for _, bare := range [][]byte{kit.Container(tokens...), kit.Container(tokens[:2]...)} {
		for _, input := range []string{string(bare), "@" + string(bare), "M" + string(kit.Gzipped(bare)), "C" + base64.RawURLEncoding.EncodeToString(bare), "O" + base64.StdEncoding.EncodeToString(kit.Gzipped(bare))} {
			f.Add([]byte(input))
		}
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		bound := cost.Watch(t, len(input))
		p, err := bundle.Read(bytes.NewReader(input), chain.Options{})
		if err != nil {
			return
		}
		bound.Add(int(p.Size()) - len(input))
		for _, tip := range p.Roots() {
			verdict := kit.Must(chain.Verify(t.Context(), p, tip, atNow(chain.Options{})))
			if verdict.Status == chain.Valid && !slices.ContainsFunc(tokens, func(known *kit.Token) bool { return known.CID == tip }) {
				t.Errorf("%s passed", tip)
			}
		}
	})
}

func TestAContextCannotHideALinkInALongSpelling(t *testing.T) {
	root := subject.Delegate(app, subject, "/a", `{"pol":[["!=",".doc",`+commandRoot.Link()+`]]}`)
	for doc, want := range map[string]string{
		commandRoot.String(): "invalid policy_failed", root.String(): "valid", kit.Must(commandRoot.CID.StringOfBase(multibase.Base2)): "invalid not_granted",
	} {
		request := chain.Request{Audience: app.DID, Resource: subject.DID, Ability: "/a", Context: []byte(`{"doc":{"/":"` + doc + `"}}`)}
		expect(t, kit.Must(loadAmong(t, chain.Options{}, root).Authorize(t.Context(), request, atNow(chain.Options{}))), want)
	}
}

func TestArgumentsThatMimicALinkOrBytesAreRefused(t *testing.T) {
	long := cid.NewCidV1(cid.Raw, kit.Must(multihash.Sum(make([]byte, 200), multihash.IDENTITY, -1))).String()
	longLink := cid.NewCidV1(cid.Raw, kit.Must(multihash.Sum(make([]byte, 130), multihash.IDENTITY, -1))).String()
	expect(t, verify(subject.Delegate(app, subject, "/a", `{"pol":[["!=",".doc",{"/":"`+longLink+`"}]]}`), chain.Options{}), "invalid malformed")
	root := subject.Delegate(app, subject, "/a", `{"pol":[["!=",".doc",`+commandRoot.Link()+`]]}`)
	for want, values := range map[string][]string{
		"invalid malformed": {`{"~":"` + commandRoot.String() + `"}`, `[{"~":{"bytes":"AQI"}}]`, `{"~":"` + long + `"}`},
		"valid":             {`{"~":"index.html"}`, `{"~":{"bytes":1}}`},
	} {
		for _, doc := range values {
			draft := app.Invoke(subject, "/a", `{"doc":`+doc+`}`, root)
			signed := bytes.Replace([]byte(draft.Message), []byte("\xa1\x61~"), []byte("\xa1\x61/"), 1)
			block := chain.BareBlock(slices.Concat([]byte{0x82, 0x58, 64}, kit.Must(app.Key.SignBytes(signed)), signed))
			expect(t, verify(&kit.Token{Block: block, Links: []*kit.Token{root}}, chain.Options{}), want)
		}
	}
}

// answersOnce fails from its second call on.
type answersOnce struct {
	kit.Source
	hasAnswered bool
}

func (s *answersOnce) Blocks(ctx context.Context, want []cid.Cid) ([]chain.Block, error) {
	if s.hasAnswered {
		return nil, errors.New("down")
	}
	s.hasAnswered = true
	return s.Source.Blocks(ctx, want)
}

func TestAFailedFetchLeavesNoRuleUnapplied(t *testing.T) {
	options, root := atNow(chain.Options{}), subject.Delegate(subject, subject, "/")
	invocation := subject.Envelope("ucan/inv@1.0.0", `{"sub":"`+subject.DID+`","aud":"`+app.DID+`","cmd":"/crud","args":{},"prf":[`+root.Link()+`]}`)
	tip := app.Invoke(subject, "/crud/delete", `{}`, invocation)
	loaded := kit.Must(chain.Load(t.Context(), kit.Source{tip.CID: tip.Block}, tip.CID, options))
	if loaded.Fetch(t.Context(), &answersOnce{Source: kit.Holding(invocation)}) == nil {
		t.Fatal("the fetch did not fail")
	}
	expect(t, kit.Must(loaded.Verify(t.Context(), options)), "invalid unsupported")
}
