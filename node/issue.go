package node

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
)

// defaultLifetime is how long a delegation lasts unless told otherwise, or its parents end sooner.
const defaultLifetime = 24 * time.Hour

// Draft describes a delegation, or a revocation, for a key or a wallet to sign.
type Draft struct {
	// Issuer is a did:key, which signs a UCAN, or a wallet's did:pkh or 0x address, which signs a sign-in.
	Issuer   string  `json:"issuer"`
	Audience string  `json:"audience,omitempty"`
	Grants   []Grant `json:"grants,omitempty"`
	// Parents are inputs as text, such as CIDs. Every tip of each becomes a proof, but for revocations beside them.
	Parents   []string   `json:"parents,omitempty"`
	NotBefore *time.Time `json:"not_before,omitempty"`
	// Expires defaults to 24 hours from the start, or the parents' end if that is sooner.
	Expires      *time.Time `json:"expires,omitempty"`
	NeverExpires bool       `json:"never_expires,omitempty"`
	// Revoke, in place of all the above but Issuer, is an input as text whose tip is to be revoked.
	Revoke string `json:"revoke,omitempty"`
	// Domain and Statement appear in a sign-in. A wallet may insist that Domain is the asking site's.
	Domain    string `json:"domain,omitempty"`
	Statement string `json:"statement,omitempty"`
	// Nonce is random unless it is given, as for a login. The draft may then grant nothing.
	Nonce string `json:"nonce,omitempty"`
}

// Signed is a draft's message with its signature.
type Signed struct {
	Message   string `json:"message"`
	Signature string `json:"signature"`
	// Inputs, as text, supply the parents or the target if the node cannot find them.
	Inputs []string `json:"inputs,omitempty"`
}

// Prepare returns the text to sign for a draft. If the signed token would not hold, as when it exceeds
// its parents, the error is a [*Problem].
func (n *Node) Prepare(ctx context.Context, draft Draft, options Options) (message string, err error) {
	c, err := n.newCall(ctx, options)
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, c.close()) }()
	draft.Issuer, draft.Audience = chain.ExpandAddress(draft.Issuer), chain.ExpandAddress(draft.Audience)
	unsigned := chain.Draft{
		Issuer: draft.Issuer, Audience: draft.Audience, Grants: draft.Grants, NotBefore: draft.NotBefore, Expires: draft.Expires,
		Nonce: cmp.Or(draft.Nonce, rand.Text()), IssuedAt: c.rules.At, Domain: cmp.Or(draft.Domain, "localhost"), Statement: draft.Statement,
	}
	if draft.Revoke != "" {
		c.rules = forRevocations(c.rules)
		err = c.draftRevocation(ctx, draft, &unsigned)
	} else {
		err = c.draftDelegation(ctx, draft, &unsigned)
	}
	if err != nil {
		return "", err
	}
	if message, err = unsigned.Message(c.rules.Limits); err != nil {
		return "", requestError{err}
	}
	rules := c.rules
	if rules.At = c.startOf(draft); draft.Revoke != "" {
		rules.Roots = nil // owners have no say in who may revoke
	}
	problems, err := chain.Rehearse(ctx, c.local, message, rules)
	if err != nil {
		return "", err
	}
	if err := joinProblems(problems); err != nil {
		return "", err
	}
	return message, nil
}

// startOf is the first moment, from now on, at which a draft would hold.
func (c *call) startOf(draft Draft) time.Time {
	if draft.NotBefore != nil && draft.NotBefore.After(c.rules.At) {
		return *draft.NotBefore
	}
	return c.rules.At
}

func (c *call) draftRevocation(ctx context.Context, draft Draft, unsigned *chain.Draft) error {
	if len(draft.Parents)+len(draft.Grants) > 0 || draft.Audience != "" || draft.Expires != nil || draft.NotBefore != nil {
		return badRequest("a revocation takes no audience, grants, parents or times")
	}
	targets, _, err := c.readLinks(ctx, []string{draft.Revoke})
	unsigned.Audience = draft.Issuer
	for _, target := range targets {
		unsigned.Grants = append(unsigned.Grants, chain.RevocationGrant(target))
	}
	return err
}

func (c *call) draftDelegation(ctx context.Context, draft Draft, unsigned *chain.Draft) error {
	if len(draft.Grants) == 0 && draft.Nonce == "" {
		return badRequest("a delegation needs at least one resource and ability")
	}
	proofs, parentsEnd, err := c.readLinks(ctx, draft.Parents)
	if unsigned.Proofs = proofs; draft.Expires == nil && !draft.NeverExpires {
		unsigned.Expires = earlier(parentsEnd, new(c.startOf(draft).Add(defaultLifetime)))
	}
	return err
}

// readLinks returns the tips of some inputs, with their chains fetched, and when the first of them expires.
func (c *call) readLinks(ctx context.Context, inputs []string) (tips []cid.Cid, end *time.Time, err error) {
	for _, input := range inputs {
		p, err := c.read(ctx, strings.NewReader(input))
		if err != nil {
			return nil, nil, err
		}
		for _, tip := range c.chainTips(p) {
			verdict, err := c.judge(ctx, tip, func(loaded *chain.Chain) (*Verdict, error) { return loaded.Verify(ctx, c.rules) })
			if err != nil {
				return nil, nil, err
			}
			if verdict.Format == "" { // absent or unreadable
				return nil, nil, joinProblems(verdict.Problems)
			}
			tips, end = append(tips, tip), earlier(end, verdict.Expires)
		}
	}
	return tips, end, nil
}

// chainTips returns an input's tips without the revocations beside them, unless it has only revocations.
func (c *call) chainTips(p *bundle.Presentation) []cid.Cid {
	tips := slices.DeleteFunc(slices.Clone(p.Roots()), func(tip cid.Cid) bool { return c.findings[tip] != nil })
	if len(tips) == 0 {
		return p.Roots()
	}
	return tips
}

func earlier(a, b *time.Time) *time.Time {
	if a == nil || b != nil && b.Before(*a) {
		return b
	}
	return a
}

// joinProblems returns nil for none.
func joinProblems(problems []Problem) error {
	if len(problems) == 0 {
		return nil
	}
	sentences := make([]string, len(problems))
	for i, p := range problems {
		sentences[i] = cmp.Or(p.CID, "the new token") + ": " + p.Message
	}
	return &Problem{Code: problems[0].Code, CID: problems[0].CID, Message: strings.Join(sentences, "; ")}
}

// Delegate stores a signed delegation as a tip. If it does not hold, nothing is stored and the error
// is a [*Problem]. It may be one whose time has not yet come.
func (n *Node) Delegate(ctx context.Context, signed Signed, options Options) (Imported, error) {
	return n.issue(ctx, signed, options, false)
}

// Revoke stores a signed revocation, which then holds for ever, and tells the peers. If it would have no
// effect, nothing is stored and the error is a [*Problem].
func (n *Node) Revoke(ctx context.Context, signed Signed, options Options) (Imported, error) {
	return n.issue(ctx, signed, options, true)
}

func (n *Node) issue(ctx context.Context, signed Signed, options Options, revokes bool) (result Imported, err error) {
	c, err := n.newCall(ctx, options)
	if err != nil {
		return result, err
	}
	defer func() { err = errors.Join(err, c.close()) }()
	c.loadsLeniently = revokes
	for _, input := range signed.Inputs {
		if _, err := c.read(ctx, strings.NewReader(input)); err != nil {
			return result, err
		}
	}
	block, err := chain.Assemble(signed.Message, signed.Signature, c.rules)
	if err != nil {
		return result, err
	}
	c.local = slices.Insert(c.local, 0, chain.Source(singleBlockSource(block)))
	a, err := c.admit(ctx, block.CID, false)
	if err != nil {
		return result, err
	}
	problems := slices.DeleteFunc(slices.Clone(a.Problems), func(p Problem) bool { return a.Stored && (revokes || p.Code == chain.NotYetValid) })
	switch isRevocation := len(a.Tokens[0].Revokes) > 0; {
	case len(problems) > 0:
		return result, joinProblems(problems)
	case isRevocation && !revokes:
		return result, badRequest("the message is a revocation; give it to revoke")
	case !isRevocation && revokes:
		return result, badRequest("the message revokes nothing; give it to delegate")
	case revokes && len(c.inputs) > 0:
		if err := c.checkInputsConcern(ctx, a); err != nil {
			return result, err
		}
	}
	beside, err := c.admitRevocationsOf(ctx, a.entry.Tokens)
	if err != nil {
		return result, err
	}
	results, err := c.commit(ctx, append(beside, a))
	if err != nil {
		return result, err
	}
	return results[len(beside)], nil
}

// admitRevocationsOf picks the inputs' revocations of tokens that are to be stored, which would be valid without them.
func (c *call) admitRevocationsOf(ctx context.Context, tokens []*chain.Token) ([]admission, error) {
	keys := map[chain.SignedKey]bool{}
	for _, t := range tokens {
		keys[t.SignedKey()] = true
	}
	var admitted []admission
	for revocation, finding := range c.findings {
		if !slices.ContainsFunc(finding.InForce, func(effect chain.Revocation) bool { return keys[effect.Key] }) {
			continue
		}
		a, err := c.admit(ctx, revocation, false)
		if err != nil {
			return nil, err
		}
		admitted = append(admitted, a)
	}
	return admitted, nil
}

// checkInputsConcern refuses a revocation that came with some other chain, which its sender would take for revoked.
func (c *call) checkInputsConcern(ctx context.Context, revocation admission) error {
	targets := revocation.Tokens[0].Revokes
	for _, p := range c.inputs {
		for _, tip := range p.Roots() {
			loaded, err := c.load(ctx, tip)
			if err != nil {
				return err
			}
			if slices.ContainsFunc(revocation.entry.Tokens, func(t *chain.Token) bool { return t.CID == tip }) ||
				slices.ContainsFunc(loaded.Blocks(), func(b chain.Block) bool { return slices.Contains(targets, b.CID.String()) }) {
				return nil
			}
		}
	}
	return badRequest("the message revokes %s, which is not in the chain that came with it; nothing was stored", strings.Join(targets, ", "))
}

type singleBlockSource chain.Block

func (b singleBlockSource) Blocks(_ context.Context, want []cid.Cid) ([]chain.Block, error) {
	if slices.Contains(want, b.CID) {
		return []chain.Block{chain.Block(b)}, nil
	}
	return nil, nil
}
