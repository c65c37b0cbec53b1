package chain_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func effectsOf(t *testing.T, revocation *kit.Token, options chain.Options) int {
	loaded := kit.Must(chain.Load(t.Context(), kit.Holding(revocation), revocation.CID, options))
	_, storable, err := loaded.Admit(t.Context(), atNow(options))
	_, effects := loaded.Holdings(atNow(options))
	if err != nil || storable != (len(effects) > 0) {
		t.Errorf("storable: %v, with %d effects and the error %v", storable, len(effects), err)
	}
	return len(effects)
}

func byContract(draft chain.Draft, links ...*kit.Token) *kit.Token {
	return &kit.Token{Block: kit.Must(chain.Assemble(kit.Must(draft.Message(chain.Limits{})), "0x01", chain.Options{})), Links: links}
}

func TestAChainRightAtALimitCanBeRevoked(t *testing.T) {
	line, signIn := kit.Line("line", 5), byContract(wallet.Draft(app, "a/b x:"))
	wide := app.Give(job, "a/b x:", job.Give(app, "a/b x:"), job.Give(app, "a/b y:"), job.Give(app, "a/b z:"), wallet.Give(app, "c/d x:"))
	least := 1
	for verify(wide, chain.Options{Limits: chain.Limits{ComparedBytes: least}}).Status != chain.Valid {
		least++
	}
	for name, c := range map[string]struct {
		revocation *kit.Token
		limits     chain.Limits
	}{
		"depth and tokens": {kit.Wallet("line").Revoke(line), chain.Limits{Depth: 5, Tokens: 5}},
		"chain_bytes":      {kit.Wallet("line").Revoke(line), chain.Limits{ChainBytes: load(line).Size()}},
		"compared_bytes":   {wallet.Revoke(wide), chain.Limits{ComparedBytes: least}},
		"rpc_calls":        {byContract(wallet.Draft(wallet, "ucan/revoke ucan:"+signIn.String()), signIn), chain.Limits{RPCCalls: 1}},
	} {
		t.Run(name, func(t *testing.T) {
			options := chain.Options{Limits: c.limits, Contracts: &agreeable{}}
			if expect(t, verify(c.revocation.Links[0], options), "valid"); effectsOf(t, c.revocation, options) != 1 {
				t.Error("its revocation has no effect")
			}
		})
	}
}

func TestARevocationRestsOnNothingElseThatItsTargetNames(t *testing.T) {
	var many, contracts []*kit.Token
	for i := range 12 {
		many = append(many, stranger.Give(app, fmt.Sprint("nonce=", i)))
	}
	for i := range 3 {
		contracts = append(contracts, byContract(kit.Wallet(fmt.Sprint(i)).Draft(app, "")))
	}
	options := chain.Options{Limits: chain.Limits{Depth: 6, Tokens: 10, ChainBytes: 20_000, RPCCalls: 2}, Contracts: &agreeable{}}
	for name, junk := range map[string]*kit.Token{
		"deep":  kit.Line("junk", 6),
		"wide":  app.Give(app, "", many...),
		"large": app.Give(app, `a/b x: {"a":"`+strings.Repeat("a", 30_000)+`"}`),
		"calls": app.Give(app, "", contracts...),
	} {
		t.Run(name, func(t *testing.T) {
			root := wallet.Give(job, "a/b x:")
			middle := job.Give(app, "a/b x:", root)
			target := app.Give(job, "a/b x:", junk, middle)
			for revoker, want := range map[kit.Actor]int{app: 1, wallet: 1, kit.App("outsider"): 0, wallet.Forger(): 0} {
				if got := effectsOf(t, revoker.Revoke(target), options); got != want {
					t.Errorf("by %s: %d effects", revoker.DID, got)
				}
			}
			if forged := app.Give(job, "a/b x:", junk, job.Forger().Give(app, "a/b x:", root)); effectsOf(t, wallet.Revoke(forged), options) > 0 {
				t.Error("a revocation took effect through a forgery")
			}
			revocation := wallet.Revoke(target)
			proof := kit.Must(chain.RevocationProof(t.Context(), kit.Holding(revocation), revocation.CID, options.Limits))
			if !slices.EqualFunc(proof, []*kit.Token{revocation, target, middle, root}, func(b chain.Block, t *kit.Token) bool { return b.CID == t.CID }) {
				t.Errorf("the proof has %d blocks", len(proof))
			}
			_, err := chain.RevocationProof(t.Context(), kit.Holding(revocation.Alone()), revocation.CID, options.Limits)
			if _, ok := errors.AsType[*chain.Problem](err); !ok {
				t.Errorf("without its target: %v", err)
			}
		})
	}
}

func TestARevocationsStartIsJudgedByTheRealClock(t *testing.T) {
	revocation, later := app.Revoke(app.Give(job, ""), "nbf=10"), kit.Now.AddDate(1, 0, 0)
	if effectsOf(t, revocation, chain.Options{At: later, RevocationsBy: kit.Now}) != 0 || effectsOf(t, revocation, chain.Options{At: kit.Now, RevocationsBy: later}) != 1 {
		t.Error("it was judged by At")
	}
}

func TestPossibleEffectsHaveTheRealOne(t *testing.T) {
	for _, target := range kit.All(kit.Line("keys", 2)) {
		revocation := kit.Wallet("keys").Revoke(target)
		_, effects := load(revocation).Holdings(atNow(chain.Options{}))
		if !slices.Contains(kit.Must(chain.PossibleEffects(t.Context(), kit.Holding(revocation), revocation.CID, chain.Limits{})), effects[0]) {
			t.Errorf("not for %s", target)
		}
	}
}

func TestAProofTakesNoShortCutThatADelegateControls(t *testing.T) {
	owner := kit.App("owner")
	root := owner.Give(job, "a/b x:")
	long := job.Give(app, "a/b x:", job.Give(job, "a/b x:", job.Give(job, "a/b x:", root)))
	version08 := func(from kit.Actor, proofs string) *kit.Token {
		return from.JWT(`{"alg":"EdDSA","typ":"JWT","ucv":"0.8.1"}`, fmt.Sprintf(`{"iss":%q,"aud":%q,"exp":9999999999,"att":[],"prf":[%s]}`, from.DID, app.DID, proofs))
	}
	for name, shortCut := range map[string]*kit.Token{
		"a forgery carried inline": version08(app, `"`+string(version08(owner.Forger(), "").Data)+`"`),
		"its own contract":         byContract(wallet.Draft(app, "a/b x:", root), root),
	} {
		revocation := owner.Revoke(app.Give(job, "a/b x:", shortCut, long))
		if proof := kit.Must(chain.RevocationProof(t.Context(), kit.Holding(revocation), revocation.CID, chain.Limits{})); len(proof) != 6 {
			t.Errorf("%s: the proof has %d blocks", name, len(proof))
		}
	}
	only := owner.Revoke(app.Give(job, "a/b x:", byContract(wallet.Draft(app, "a/b x:", root), root)))
	if proof := kit.Must(chain.RevocationProof(t.Context(), kit.Holding(only), only.CID, chain.Limits{})); len(proof) != 4 {
		t.Errorf("with no other way, the proof has %d blocks", len(proof))
	}
}
