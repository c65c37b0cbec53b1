package chain_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// countingInput counts what is asked of a presentation.
type countingInput struct {
	*bundle.Presentation
	reads   map[cid.Cid]int
	queries int
}

func inputOf(tokens ...*kit.Token) *countingInput {
	p := kit.Must(bundle.Read(bytes.NewReader(kit.CAR(tokens...)), chain.Options{}))
	return &countingInput{Presentation: p, reads: map[cid.Cid]int{}}
}

func (in *countingInput) Blocks(ctx context.Context, want []cid.Cid) ([]chain.Block, error) {
	for _, c := range want {
		in.reads[c]++
	}
	return in.Presentation.Blocks(ctx, want)
}

func (in *countingInput) Delegations(ctx context.Context, query chain.DelegationQuery, limit int) ([]cid.Cid, error) {
	in.queries++
	return in.Presentation.Delegations(ctx, query, limit)
}

// judgeAll judges some tips under one budget, and counts their verdicts by summary.
func (in *countingInput) judgeAll(t *testing.T, options chain.Options, tips []*kit.Token) map[string]int {
	options = atNow(options)
	options.Budget = chain.NewBudget(in.Size(), options.Limits)
	counts := map[string]int{}
	for _, tip := range tips {
		counts[kit.Summary(kit.Must(chain.Verify(t.Context(), in, tip.CID, options)))]++
	}
	return counts
}

func manyOf(count int, each func(i int) *kit.Token) (tokens []*kit.Token) {
	for i := range count {
		tokens = append(tokens, each(i))
	}
	return tokens
}

func numbered(i int) string { return fmt.Sprintf(`{"meta":{"n":%d}}`, i) }

func listOf(count int, item string) string {
	return "[" + strings.Repeat(item+",", count-1) + item + "]"
}

// bulkyPolicy takes a byte for each item in CBOR, 19 in dag-json and 64 in a tree.
func bulkyPolicy(items int) string {
	return `{"pol":[["!=",".a",` + listOf(items, `{"/":{"bytes":""}}`) + `]]}`
}

func TestTipsShareWhatTheyHaveRead(t *testing.T) {
	const items = 100_000
	bulk := `{"meta":{"a":` + listOf(items, "0") + `}}`
	tips := manyOf(50, func(i int) *kit.Token { return app.Delegate(job, subject, "/", numbered(i)) })
	for want, heavy := range map[string]*kit.Token{
		"incomplete missing_proof": stranger.Forger().Delegate(app, subject, "/", bulk),
		"invalid bad_signature":    subject.Forger().Delegate(app, subject, "/", bulk),
		"valid":                    subject.Delegate(app, subject, "/", bulk),
	} {
		in := inputOf(append(tips, heavy)...)
		var counts map[string]int
		allocated := allocatedBy(func() { counts = in.judgeAll(t, chain.Options{}, tips) })
		if counts[want] != len(tips) {
			t.Errorf("got %v, not %s", counts, want)
		}
		if in.reads[heavy.CID] != 1 || allocated > 2*64*items {
			t.Errorf("%s: %d reads of the candidate, and %d bytes allocated", want, in.reads[heavy.CID], allocated)
		}
	}
}

func TestNoPolicyIsReadOfAForgeryOrOfAStranger(t *testing.T) {
	const items = 100_000
	bulk := bulkyPolicy(items)
	tip := app.Delegate(job, subject, "/")
	forged := stranger.Forger().Delegate(app, subject, "/", bulk)
	strangers := stranger.Delegate(app, subject, "/", bulk)
	forgedRoot := subject.Forger().Delegate(app, subject, "/", bulk)
	invocation := app.Invoke(subject, "/", "{}", forgedRoot)
	for name, c := range map[string]struct {
		tokens []*kit.Token
		want   string
	}{
		"a forged candidate": {[]*kit.Token{tip, forged}, "incomplete missing_proof"},
		"a forged root":      {[]*kit.Token{tip, forgedRoot}, "invalid bad_signature"},
		"a forged proof":     {[]*kit.Token{invocation, forgedRoot}, "invalid bad_signature"},
		"a stranger's":       {[]*kit.Token{tip, strangers}, "incomplete missing_proof"},
	} {
		inputs := [][]byte{kit.CAR(c.tokens...)}
		if name != "a stranger's" { // a container must say whether each authentic token in it is malformed
			inputs = append(inputs, kit.Container(c.tokens...))
		}
		for _, input := range inputs {
			allocated := allocatedBy(func() {
				p := kit.Must(bundle.Read(bytes.NewReader(input), chain.Options{}))
				expect(t, kit.Must(chain.Verify(t.Context(), p, c.tokens[0].CID, atNow(chain.Options{}))), c.want)
			})
			if allocated > 32*items {
				t.Errorf("%s: %d bytes were allocated", name, allocated)
			}
		}
	}
}

func TestAMalformedPolicyIsOnNoLine(t *testing.T) {
	tip := app.Delegate(job, subject, "/crud")
	for _, padding := range []int{0, 16 << 10} {
		broken := subject.Delegate(app, subject, "/", `{"pol":[["?"]],"meta":{"a":"`+strings.Repeat("a", padding)+`"}}`)
		expect(t, verifyAmong(t, chain.Options{}, tip, broken), "incomplete missing_proof")
		expect(t, verifyAmong(t, chain.Options{}, tip, broken, commandRoot), "valid")
		got := summariesOf(t, kit.Container(tip, broken, commandRoot))
		if !slices.Equal(got, []string{"invalid malformed", "valid"}) {
			t.Errorf("a container gave %v", got)
		}
	}
}

func TestAPolicyCountsAtTheSizeThatItIsHeldAt(t *testing.T) {
	options := chain.Options{Limits: chain.Limits{ChainBytes: 100_000}}
	root := subject.Delegate(app, subject, "/", bulkyPolicy(10_000))
	expectTooLarge(t, verify(app.Invoke(subject, "/", `{"a":1}`, root), options), "chain_bytes")
	tip := app.Delegate(job, subject, "/crud")
	expectTooLarge(t, verifyAmong(t, options, tip, root), "chain_bytes")
	unneeded := stranger.Forger().Delegate(app, subject, "/", bulkyPolicy(10_000))
	expect(t, verifyAmong(t, options, tip, commandRoot, unneeded), "valid")
}

func TestQuotingAFailedPolicyIsChargedEachTime(t *testing.T) {
	root := subject.Delegate(subject, subject, "/", bulkyPolicy(1000))
	options := chain.Options{Limits: chain.Limits{ComparedBytes: 1 << 20}}
	expect(t, verify(subject.Invoke(subject, "/", "{}", root), options), "invalid policy_failed")
	repeating := subject.Invoke(subject, "/", "{}", slices.Repeat([]*kit.Token{root}, 200)...)
	expectTooLarge(t, verify(repeating, options), "compared_bytes")
}

func TestAStrangersPolicyCannotSpendASearchsBudget(t *testing.T) {
	costly := `{"pol":` + listOf(200, `["all",".l",["<",".",2]]`) + `}`
	request := chain.Request{Audience: job.DID, Resource: subject.DID, Ability: "/crud"}
	request.Context = []byte(`{"n":1,"l":` + listOf(200, "1") + `}`)
	options := chain.Options{Request: &request, Limits: chain.Limits{ComparedBytes: 1 << 20}}
	middle := kit.App("middle")
	loaded := loadAmong(t, options, app.Delegate(job, kit.Nobody, "/crud"),
		subject.Delegate(middle, subject, "/"), middle.Delegate(app, subject, "/"),
		subject.Forger().Delegate(stranger, subject, "/"), stranger.Delegate(stranger, stranger, "/"),
		stranger.Delegate(app, subject, "/", costly), stranger.Delegate(app, kit.Nobody, "/", costly))
	expect(t, kit.Must(loaded.Authorize(t.Context(), request, atNow(options))), "valid")
}

func TestASearchThatRunsOutOfBudgetSaysSo(t *testing.T) {
	// Once the meter has run out no two values are equal, which "not" would turn into a yes.
	root := subject.Delegate(app, subject, "/", `{"pol":[["not",["==",".l",`+listOf(2000, "1")+`]]]}`)
	request := chain.Request{Audience: job.DID, Resource: subject.DID, Ability: "/"}
	request.Context = []byte(`{"l":` + listOf(2000, "1") + `}`)
	tip := app.Delegate(job, subject, "/")
	seen := map[string]bool{}
	for budget := 1000; budget < 400_000; budget += 4000 {
		options := chain.Options{Request: &request, Limits: chain.Limits{ComparedBytes: budget}}
		verdict := kit.Must(loadAmong(t, options, tip, root).Authorize(t.Context(), request, atNow(options)))
		seen[kit.Summary(verdict)] = true
	}
	if len(seen) != 2 || !seen["invalid too_large"] || !seen["invalid policy_failed"] {
		t.Errorf("the verdicts were %v", seen)
	}
}

func TestTipsWithoutALineCostLittleHoweverManyLeadToThem(t *testing.T) {
	const count = 400
	link := func(i int) kit.Actor { return kit.App(fmt.Sprint("link ", i)) }
	for name, each := range map[string]func(i int) *kit.Token{
		"a row": func(i int) *kit.Token { return link(i).Delegate(link(i+1), subject, "/") },
		"a ring of two": func(i int) *kit.Token {
			return link(i%2).Delegate(link(1-i%2), subject, "/", numbered(i))
		},
	} {
		tips := manyOf(count, each)
		in := inputOf(append(tips, commandRoot)...)
		if counts := in.judgeAll(t, chain.Options{}, tips); counts["incomplete missing_proof"] != count {
			t.Errorf("%s: got %v", name, counts)
		}
		reads := 0
		for _, times := range in.reads {
			reads += times
		}
		if reads > 2*count+1 || in.queries > 80*count {
			t.Errorf("%s: %d reads and %d queries", name, reads, in.queries)
		}
	}
}

func TestCostlyTipsSpendOneBudgetAndLeaveTheOthersAlone(t *testing.T) {
	root := subject.Delegate(app, subject, "/a", `{"pol":`+listOf(100, `["all",".l",["<",".",2]]`)+`}`)
	costly := manyOf(100, func(i int) *kit.Token {
		return app.Invoke(subject, "/a", fmt.Sprintf(`{"n":%d,"l":%s}`, i, listOf(300, "1")), root)
	})
	ordinary := app.Delegate(job, subject, "/crud")
	revocation := app.Revoke(costly[0])
	in := inputOf(slices.Concat(costly, []*kit.Token{commandRoot, ordinary})...)
	options := atNow(chain.Options{Limits: chain.Limits{ComparedBytes: 2 << 20}})
	options.Budget = chain.NewBudget(in.Size(), options.Limits)
	judge := func(tip *kit.Token) *chain.Verdict { return kit.Must(chain.Verify(t.Context(), in, tip.CID, options)) }

	expect(t, judge(costly[0]), "valid")
	for _, tip := range costly {
		judge(tip)
	}
	expectTooLarge(t, judge(costly[0]), "compared_bytes")
	expect(t, judge(ordinary), "valid")
	in = inputOf(revocation)
	expect(t, judge(revocation), "valid")
	_, effects := kit.Must(chain.Load(t.Context(), in, revocation.CID, options)).Holdings(options)
	if len(effects) != 1 {
		t.Fatalf("the revocation has the effects %v", effects)
	}
	in = inputOf(costly[0])
	options.Revocations = revokedBy(effects[0])
	if got := kit.Summary(judge(costly[0])); !strings.Contains(got, "revoked") {
		t.Errorf("the revoked tip is %s", got)
	}
}

// revokedBy is a record of one revocation.
type revokedBy chain.Revocation

func (r revokedBy) RevokedBy(_ context.Context, key chain.SignedKey) (cid.Cid, error) {
	if key == r.Key {
		return r.By, nil
	}
	return cid.Undef, nil
}
