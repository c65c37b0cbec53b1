package chain

import "fmt"

// rank orders statuses from best to worst.
type rank uint8

const (
	holds rank = iota
	unknown
	fails
)

func rankOf(code Code) rank {
	if code == MissingProof || code == NeedsRPC || code == RevocationsUnknown {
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

	at          *entry
	next        *outcome   // the next token on the best path
	reachesRoot bool       // that path ends at an accepted root, though it may be broken on the way
	parts       []*outcome // what a tip stands on

	unmet *unmetClaim // put into words only if it is reported

	hasNoEffect bool // the tip is a revocation that revokes nothing

	isListed, isWalked bool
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
