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
	// Readings has, for each kind of server, what is left of a whole name without all that it ignores.
	Readings []func(name string) string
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
	for _, read := range e.names.Readings {
		if s.mayMatchWhenRead(subject, read, e) {
			return unknown
		}
	}
	return no
}

func (s *statement) mayMatchWhenRead(subject value.Value, read func(string) string, e *evaluation) bool {
	selected, found := s.selector.apply(e.plain(subject, read), e.meter)
	if !found {
		return true
	}
	if s.operator == "like" {
		return selected.Kind == value.String && e.isLikeAsName(selected.Text, s.pattern)
	}
	return e.equal(e.plain(selected, read), e.plain(s.operand, read))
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
func (e *evaluation) plain(v value.Value, read func(string) string) value.Value {
	if !e.meter(stepCost + respellingCost*len(v.Text)) {
		return v // the answer means nothing now
	}
	if v.Kind == value.String {
		v.Text = read(v.Text)
	}
	v.Items = slices.Clone(v.Items)
	for i := range v.Items {
		v.Items[i] = e.plain(v.Items[i], read)
	}
	return v
}
