package chain

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// judge holds the state of one verdict.
type judge struct {
	Options
	ctx   context.Context
	chain *Chain
	err   error

	authorizing bool // rule 14: an owner must be known
	ignoresTime bool // ask only which parents are needed, whatever the time
	hasNoEffect bool // the tip is a revocation that revokes nothing
	lacksLine   bool // the search for the tip's line was cut short

	budget             int
	account            account // in the input's budget
	charges            int
	grantBytesLeft     int        // for the tip's traced grants
	faultless          outcome    // shared by the tokens that pass checkToken
	checkedTokens      []*outcome // by entry
	checkedGrants      []*outcome // by entry
	supports           map[supportKey]*outcome
	checkedLinks       map[[2]*entry]*outcome
	ownerships         map[string][]*ownership // by reason
	lastResource       string
	lastOwnership      *ownership
	checkedRevocations map[*entry]*outcome
	revokedInChain     map[SignedKey]string // to the name of the revocation
	unmetByEntry       map[*entry][]int     // the places of a policy's unmet statements
	grants             []TracedGrant
	links              []Link
}

func (c *Chain) newJudge(ctx context.Context, options Options) *judge {
	byEntry := make([]*outcome, 2*len(c.entries))
	limits := options.Limits.OrDefaults()
	j := &judge{
		Options: options, ctx: ctx, chain: c, links: c.links, budget: limits.ComparedBytes, grantBytesLeft: tracedPerBlock * min(limits.Block, math.MaxInt/tracedPerBlock),
		checkedTokens: slices.Clip(byEntry[:len(c.entries)]), checkedGrants: byEntry[len(c.entries):],
	}
	if c.entries[0].command() != nil { // so never a revocation
		j.account = options.Budget.newAccount()
	}
	return j
}

// charge counts work, and reports whether there is any left.
func (j *judge) charge(bytes int) bool {
	const chargesPerPoll = 4096
	if j.budget, j.charges = j.budget-bytes, j.charges+1; j.charges%chargesPerPoll == 0 && j.budget >= 0 {
		if err := checkInterrupted(j.Interrupted); err != nil {
			j.err, j.budget = err, -1
		}
	}
	if j.budget >= 0 && !j.account.spend(bytes) {
		j.budget = -1
	}
	return j.budget >= 0
}

// spentError says which budget a verdict has run out of.
func (j *judge) spentError() error {
	if j.account.isSpent {
		return errBudgetSpent
	}
	return fault.Over("the size of the grants compared", j.Limits.OrDefaults().ComparedBytes, "compared_bytes")
}

// isOverLimit is true once the verdict can only be that a limit was passed.
func (j *judge) isOverLimit() bool { return j.budget < 0 || j.grantBytesLeft < 0 }

// checkToken judges a token without its parents (rules 1 to 6). What a forgery says of time means nothing.
func (j *judge) checkToken(e *entry) *outcome {
	if j.checkedTokens[e.index] == nil {
		var o outcome
		if e.flaw != nil {
			o.fault(*e.flaw)
		}
		if e.mayBeAuthentic() && !j.ignoresTime {
			j.checkAgainstOptions(&o, e)
		}
		if j.checkedTokens[e.index] = &j.faultless; o.rank != holds {
			j.checkedTokens[e.index] = new(o)
		}
	}
	return j.checkedTokens[e.index]
}

func (j *judge) checkAgainstOptions(o *outcome, e *entry) {
	t := e.token.model
	// The chain may have been loaded with other options.
	if t.Nonstandard != nil && !j.Lenient {
		o.fault(*problemOf(e.name, t.Nonstandard))
	}
	if t.SignedBy != nil && !slices.Contains(j.Keys[e.token.issuer], e.token.pinnedKey) {
		o.faultf(Unsupported, e, "signed by %s, which is not pinned for its issuer", e.token.pinnedKey)
	}
	if len(j.RootDomains) > 0 && e.isSignIn() {
		expectDomain(o, e, j.RootDomains)
	}
	if early := notYetValid(e, j.At, j.Skew); early != nil { // rule 5
		o.fault(*early)
	}
	if t.Expires != nil && !j.At.Add(-j.Skew).Before(*t.Expires) {
		o.faultf(Expired, e, "expired %s earlier, at %s", formatDuration(j.At.Sub(*t.Expires)), formatTime(t.Expires))
	}
	if revoked := j.revoked(e); revoked != nil { // rule 6
		o.fault(*revoked)
	} else if unchecked := j.uncheckedRevocation(e); unchecked != nil {
		o.fault(*unchecked)
	}
	if warning := j.issuedInFuture(e); warning != nil && j.Strict {
		o.fault(*warning)
	}
}

func notYetValid(e *entry, at time.Time, skew time.Duration) *Problem {
	start := e.token.model.NotBefore
	if start == nil || !at.Add(skew).Before(*start) {
		return nil
	}
	return &Problem{NotYetValid, e.name, fmt.Sprintf("not valid until %s later, at %s", formatDuration(start.Sub(at)), formatTime(start))}
}

func (j *judge) issuedInFuture(e *entry) *Problem {
	issued := e.token.model.IssuedAt
	if issued == nil || !issued.After(j.At.Add(j.Skew)) {
		return nil
	}
	return &Problem{IssuedInFuture, e.name, fmt.Sprintf("says that it was issued %s later, at %s", formatDuration(issued.Sub(j.At)), formatTime(issued))}
}

// checkLink judges the link from a child to a parent that decodes (rules 7 and 12). Nil means it holds.
func (j *judge) checkLink(child, parent *entry) *outcome {
	c, p := child.token, parent.token
	nests := c.model.NestsWindow
	late := (nests || j.Strict) && outlives(c, p)
	early := nests && startOf(c).Before(startOf(p))
	if p.audience == c.issuer && !late && !early {
		return nil
	}
	pair := [2]*entry{child, parent}
	if known := j.checkedLinks[pair]; known != nil {
		return known
	}
	o := &outcome{}
	if j.checkedLinks == nil {
		j.checkedLinks = map[[2]*entry]*outcome{}
	}
	j.checkedLinks[pair] = o
	j.charge(2 * memoryCost)
	if p.audience != c.issuer {
		o.faultf(PrincipalMismatch, child, "issued by %s, but its parent %s is addressed to %s", c.Issuer, parent.name, addressee(p))
	}
	if late {
		o.fault(outlivesProblem(child, parent))
	}
	if early {
		o.faultf(OutlivesParent, child, "starts at %s, before its parent %s does, at %s", formatTime(new(startOf(c))), parent.name, formatTime(new(startOf(p))))
	}
	return o
}

func addressee(t *Token) string {
	if t.Audience == "" {
		return "nobody"
	}
	return fault.Quote(t.Audience)
}

func outlives(child, parent *Token) bool {
	ours, theirs := child.model.Expires, parent.model.Expires
	return !child.model.HasNoWindow && theirs != nil && (ours == nil || ours.After(*theirs))
}

func outlivesProblem(child, parent *entry) Problem {
	ends := "never expires"
	if child.token.Expires != nil {
		ends = "expires at " + formatTime(child.token.Expires)
	}
	return Problem{OutlivesParent, child.name, fmt.Sprintf("%s, but its parent %s expires at %s", ends, parent.name, formatTime(parent.token.Expires))}
}

func startOf(t *Token) time.Time {
	if t.model.NotBefore == nil {
		return time.Unix(0, 0).UTC()
	}
	return *t.model.NotBefore
}
