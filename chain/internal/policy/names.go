package policy

// A server may read several spellings as one name, such as "secret.txt" and "SECRET.TXT". When the arguments
// are such names, a comparison that fails as written but holds for the plain spellings is unknown. So
// another spelling does not escape "!=" or "not", and does not satisfy "==" either.

import (
	"slices"

	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Names says which spellings a server may confuse.
type Names struct {
	// Plain takes all out of a whole name that a server may ignore.
	Plain func(name string) string
	// Fold takes out only what can be ignored anywhere in a name, such as letter case.
	Fold func(part string) string
}

// respellingCost is what a byte is charged, since Unicode's normal form can be many times as long.
const respellingCost = 32

// matchesAsName is for a comparison that has failed as written.
func (s *statement) matchesAsName(subject value.Value, e *evaluation) truth {
	if e.names == nil {
		return no
	}
	selected, found := s.selector.apply(e.plain(subject), e.meter)
	if !found {
		return unknown
	}
	var matches bool
	if s.operator == "like" {
		matches = selected.Kind == value.String && e.isLikeAsName(selected.Text, s.pattern)
	} else {
		matches = e.equal(e.plain(selected), e.plain(s.operand))
	}
	if matches {
		return unknown
	}
	return no
}

func (e *evaluation) isLikeAsName(name string, p pattern) bool {
	folded := make(pattern, len(p))
	for i, run := range p {
		if !e.meter(stepCost + respellingCost*len(run)) {
			return false // the answer means nothing now
		}
		folded[i] = e.names.Fold(run)
	}
	return folded.matches(name, e.meter) || folded.matches(name+"/", e.meter) // a folder needs no final slash
}

// plain respells every text in a value.
func (e *evaluation) plain(v value.Value) value.Value {
	if !e.meter(stepCost + respellingCost*len(v.Text)) {
		return v // the answer means nothing now
	}
	if v.Kind == value.String {
		v.Text = e.names.Plain(v.Text)
	}
	v.Items = slices.Clone(v.Items)
	for i := range v.Items {
		v.Items[i] = e.plain(v.Items[i])
	}
	return v
}
