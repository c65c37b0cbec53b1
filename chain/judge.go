package chain

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// rank orders statuses from best to worst.
type rank uint8

const (
	holds rank = iota
	unknown
	fails
)

func rankOf(code Code) rank {
	if code == MissingProof || code == NeedsRPC {
		return unknown
	}
	return fails
}

// outcome is the answer to one question about a token. Outcomes refer to one another instead of
// copying problems, so that a chain with very many paths stays small.
type outcome struct {
	rank     rank
	problems []Problem
	causes   []*outcome // those whose problems are also this one's

	at     *entry
	next   *outcome   // the next token on the best path
	rooted bool       // that path ends at an accepted root, though it may be broken on the way
	parts  []*outcome // what a tip stands on

	unmet *unmetClaim // put into words only if it is reported

	hasNoEffect bool // it is about a revocation, which has none

	blamed, walked bool
}

// add makes o no better than another.
func (o *outcome) add(other *outcome) {
	if other != nil && other.rank != holds {
		o.rank, o.causes = max(o.rank, other.rank), append(o.causes, other)
	}
}

func (o *outcome) fault(p Problem) {
	o.rank, o.problems = max(o.rank, rankOf(p.Code)), append(o.problems, p)
}

func (o *outcome) faultf(code Code, e *entry, format string, args ...any) {
	o.fault(Problem{code, e.name, fmt.Sprintf(format, args...)})
}

// judge holds the state of one verdict.
type judge struct {
	Options
	ctx   context.Context
	chain *Chain
	err   error

	authorizing bool // rule 14: an owner must be known
	ignoresTime bool // ask only which parents are needed, whatever the time
	hasNoEffect bool // the tip is a revocation, and has none

	budget        int
	charges       int
	tracedRoom    int        // for the tip's grants in the verdict
	checkedTokens []*outcome // by entry
	asTips        []*outcome // by entry
	supports      map[supportKey]*outcome
	alignments    map[[2]*entry]*outcome
	ownerships    map[string]*ownership
	lastOwned     string
	lastOwnership *ownership
	effects       map[*entry]*outcome
	carried       map[SignedKey]string // revocations inside the chain itself
	unmetByEntry  map[*entry][]int     // of a policy
	grants        []TracedGrant
	links         []Link
}

func (c *Chain) newJudge(ctx context.Context, options Options) *judge {
	byEntry := make([]*outcome, 2*len(c.entries))
	limits := options.Limits.OrDefaults()
	return &judge{
		Options: options, ctx: ctx, chain: c, links: c.links, budget: limits.ComparedBytes, tracedRoom: tracedPerBlock * min(limits.Block, math.MaxInt/tracedPerBlock),
		checkedTokens: byEntry[:len(c.entries)], asTips: byEntry[len(c.entries):],
	}
}

// charge counts work, and reports whether there is any left.
func (j *judge) charge(bytes int) bool {
	const chargesPerLook = 4096
	if j.budget, j.charges = j.budget-bytes, j.charges+1; j.charges%chargesPerLook == 0 && j.budget >= 0 {
		if err := interruption(j.Interrupted); err != nil {
			j.err, j.budget = err, -1
		}
	}
	return j.budget >= 0
}

// isSpent is true once the verdict can only be that a limit was passed.
func (j *judge) isSpent() bool { return j.budget < 0 || j.tracedRoom < 0 }

// checkToken judges a token without its parents (rules 1 to 6). What a forgery says of time means nothing.
func (j *judge) checkToken(e *entry) *outcome {
	if j.checkedTokens[e.index] != nil {
		return j.checkedTokens[e.index]
	}
	o := &outcome{}
	j.checkedTokens[e.index] = o
	if e.flaw != nil {
		o.fault(*e.flaw)
	}
	if !e.mayBeAuthentic() || j.ignoresTime {
		return o
	}
	t := e.token.model
	// The chain may have been loaded with other options.
	if t.Departure != nil && !j.Lenient {
		o.fault(*problemOf(e.name, t.Departure))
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
		o.faultf(Expired, e, "expired %s earlier, at %s", span(j.At.Sub(*t.Expires)), stamp(t.Expires))
	}
	if revoked := j.revoked(e); revoked != nil { // rule 6
		o.fault(*revoked)
	}
	if warning := j.issuedInFuture(e); warning != nil && j.Strict {
		o.fault(*warning)
	}
	return o
}

func notYetValid(e *entry, at time.Time, skew time.Duration) *Problem {
	start := e.token.model.NotBefore
	if start == nil || !at.Add(skew).Before(*start) {
		return nil
	}
	return &Problem{NotYetValid, e.name, fmt.Sprintf("not valid until %s later, at %s", span(start.Sub(at)), stamp(start))}
}

func (j *judge) issuedInFuture(e *entry) *Problem {
	issued := e.token.model.IssuedAt
	if issued == nil || !issued.After(j.At.Add(j.Skew)) {
		return nil
	}
	return &Problem{IssuedInFuture, e.name, fmt.Sprintf("says that it was issued %s later, at %s", span(issued.Sub(j.At)), stamp(issued))}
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
	if known := j.alignments[pair]; known != nil {
		return known
	}
	o := &outcome{}
	if j.alignments == nil {
		j.alignments = map[[2]*entry]*outcome{}
	}
	j.alignments[pair] = o
	j.charge(2 * memoryCost)
	if p.audience != c.issuer {
		o.faultf(PrincipalMismatch, child, "issued by %s, but its parent %s is addressed to %s", c.Issuer, parent.name, addressee(p))
	}
	if late {
		o.fault(outlivesProblem(child, parent))
	}
	if early {
		o.faultf(OutlivesParent, child, "starts at %s, before its parent %s does, at %s", stamp(new(startOf(c))), parent.name, stamp(new(startOf(p))))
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
		ends = "expires at " + stamp(child.token.Expires)
	}
	return Problem{OutlivesParent, child.name, fmt.Sprintf("%s, but its parent %s expires at %s", ends, parent.name, stamp(parent.token.Expires))}
}

func startOf(t *Token) time.Time {
	if t.model.NotBefore == nil {
		return time.Unix(0, 0).UTC()
	}
	return *t.model.NotBefore
}

func stamp(t *time.Time) string { return printable(t).UTC().Format(time.RFC3339Nano) }

// span rounds a duration down to its largest unit.
func span(d time.Duration) string {
	const day, year = 24 * time.Hour, 365 * 24 * time.Hour
	if d > 200*year { // a Duration stops at 292
		return "centuries"
	}
	count, unit := d/time.Second, "second"
	for _, larger := range []struct {
		size time.Duration
		name string
	}{{time.Minute, "minute"}, {time.Hour, "hour"}, {day, "day"}, {year, "year"}} {
		if d >= larger.size {
			count, unit = d/larger.size, larger.name
		}
	}
	if count == 1 {
		return "1 " + unit
	}
	return fmt.Sprintf("%d %ss", int64(count), unit)
}
