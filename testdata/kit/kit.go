// Package kit builds signed chains for tests, from a small notation:
//
//	root := kit.Wallet("w").Give(app, `crud/* https://x/; exp=2`)
//	tip := app.Give(job, `crud/read https://x/a {"day":5}; exp=1`, root)
//
// Parts are split by "; ". A grant is an ability, a resource and any caveats; "none" is the empty list
// of caveats. exp, nbf and iat are in hours from [Now]. The same names and notation give the same bytes.
package kit

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
)

// Now is the time that the notation counts from.
var Now = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// Must panics on an error.
func Must[T any](result T, err error) T {
	if err != nil {
		panic(err)
	}
	return result
}

// Actor is a key and the DID that it signs as.
type Actor struct {
	Key *chain.Key
	DID string
}

// Secret is the private key of the actor with a name.
func Secret(name string) []byte {
	secret := sha256.Sum256([]byte(name))
	return secret[:]
}

// App is an Ed25519 did:key, which signs UCANs in CAIP-196.
func App(name string) Actor {
	key := Must(chain.NewKey(chain.Ed25519, Secret(name)))
	return Actor{key, key.DID()}
}

// Wallet is an Ethereum account on chain 1, which signs sign-ins in CAIP-74.
func Wallet(name string) Actor {
	key := Must(chain.NewKey(chain.Secp256k1, Secret(name)))
	return Actor{key, key.Account("1")}
}

// Forger claims a's DID with another key.
func (a Actor) Forger() Actor {
	if strings.HasPrefix(a.DID, "did:pkh:") {
		return Actor{Wallet("forger").Key, a.DID}
	}
	return Actor{App("forger").Key, a.DID}
}

// Token is a block, and the tokens that it links to.
type Token struct {
	chain.Block
	Message, Signature string
	Links              []*Token
}

// Draft reads the notation.
func (a Actor) Draft(to Actor, notation string, parents ...*Token) chain.Draft {
	draft := chain.Draft{Issuer: a.DID, Audience: to.DID, Nonce: "testnonce", IssuedAt: Now, Domain: "example.com"}
	for _, parent := range parents {
		draft.Proofs = append(draft.Proofs, parent.CID)
	}
	for part := range strings.SplitSeq(notation, "; ") {
		name, text, _ := strings.Cut(part, "=")
		hours := func() time.Time { return Now.Add(time.Duration(Must(strconv.Atoi(text))) * time.Hour) }
		switch name {
		case "":
		case "exp":
			draft.Expires = new(hours())
		case "nbf":
			draft.NotBefore = new(hours())
		case "iat":
			draft.IssuedAt = hours()
		case "nonce":
			draft.Nonce = text
		default:
			draft.Grants = append(draft.Grants, grantOf(strings.Split(part, " ")))
		}
	}
	return draft
}

func grantOf(words []string) chain.Grant {
	grant := chain.Grant{Ability: words[0], Resource: words[1]}
	for _, caveat := range words[2:] {
		if grant.Caveats = append(grant.Caveats, json.RawMessage(caveat)); caveat == "none" {
			grant.Caveats = []json.RawMessage{}
		}
	}
	return grant
}

// Give signs a delegation.
func (a Actor) Give(to Actor, notation string, parents ...*Token) *Token {
	return a.Sign(a.Draft(to, notation, parents...), parents...)
}

// Revoke signs a revocation.
func (a Actor) Revoke(target *Token, notation ...string) *Token {
	draft := a.Draft(a, strings.Join(notation, "; "))
	draft.Grants = append(draft.Grants, chain.RevocationGrant(target.CID))
	return a.Sign(draft, target)
}

// raisedLimits lets a test build what is past the default limits.
var raisedLimits = chain.Limits{Block: 1 << 30, DID: 1 << 20, Resource: 1 << 20, Ability: 1 << 20, Nesting: 1 << 10, Proofs: 1 << 20, Abilities: 1 << 20, Caveats: 1 << 20}

// Sign signs a draft.
func (a Actor) Sign(draft chain.Draft, links ...*Token) *Token {
	return a.SignText(Must(draft.Message(raisedLimits)), links...)
}

// SignText signs a sign-in's text, or the first two parts of a UCAN.
func (a Actor) SignText(message string, links ...*Token) *Token {
	signature := Must(a.Key.Sign(message))
	block := Must(chain.Assemble(message, signature, chain.Options{Limits: raisedLimits}))
	return &Token{chain.Block{CID: block.CID, Data: block.Data}, message, signature, links}
}

// JWT signs any header and payload.
func (a Actor) JWT(header, payload string, links ...*Token) *Token {
	encode := base64.RawURLEncoding.EncodeToString
	message := encode([]byte(header)) + "." + encode([]byte(payload))
	signature := Must(a.Key.Sign(message))
	return &Token{chain.BareBlock([]byte(message + "." + signature)), message, signature, links}
}

// Line returns a chain of some depth, from a wallet through Ed25519 keys, that shares no key with one
// of another name.
func Line(name string, depth int) *Token {
	notation := "crud/read https://files.example.com/" + name + "/; exp=876000"
	holder := App(name + "/0")
	tip := Wallet(name).Give(holder, notation)
	for i := 1; i < depth; i++ {
		next := App(name + "/" + strconv.Itoa(i))
		tip, holder = holder.Give(next, notation, tip), next
	}
	return tip
}

// Alone is the token without its links, so that they are left out of a bundle.
func (t *Token) Alone() *Token { return &Token{Block: t.Block} }

// String returns the CID.
func (t *Token) String() string { return t.CID.String() }

// All returns tokens and all that they link to, each once.
func All(tokens ...*Token) []*Token {
	seen := cid.NewSet()
	var all []*Token
	for queue := slices.Clone(tokens); len(queue) > 0; queue = queue[1:] {
		if seen.Visit(queue[0].CID) {
			all, queue = append(all, queue[0]), append(queue, queue[0].Links...)
		}
	}
	return all
}

// CAR returns a bundle with the tokens as its tips.
func CAR(tokens ...*Token) []byte {
	var tips []cid.Cid
	var blocks []chain.Block
	for _, t := range tokens {
		tips = append(tips, t.CID)
	}
	for _, t := range All(tokens...) {
		blocks = append(blocks, t.Block)
	}
	var car bytes.Buffer
	Must(0, bundle.Write(&car, bundle.CARv1, tips, bundle.Each(blocks)))
	return car.Bytes()
}

// Source is a [chain.Source] in memory.
type Source map[cid.Cid]chain.Block

// Holding returns a source of tokens and all that they link to.
func Holding(tokens ...*Token) Source {
	source := Source{}
	for _, t := range All(tokens...) {
		source[t.CID] = t.Block
	}
	return source
}

// Blocks returns those that the source has.
func (s Source) Blocks(_ context.Context, want []cid.Cid) (found []chain.Block, _ error) {
	for _, c := range want {
		if block, ok := s[c]; ok {
			found = append(found, block)
		}
	}
	return found, nil
}

// Summary is a verdict's status and its distinct problem codes in order, then its warnings', each after a "!".
func Summary(verdict *chain.Verdict) string {
	var problems, warnings []string
	for _, p := range verdict.Problems {
		problems = append(problems, string(p.Code))
	}
	for _, p := range verdict.Warnings {
		warnings = append(warnings, "!"+string(p.Code))
	}
	slices.Sort(problems)
	slices.Sort(warnings)
	return strings.Join(slices.Concat([]string{string(verdict.Status)}, slices.Compact(problems), slices.Compact(warnings)), " ")
}
