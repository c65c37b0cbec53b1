package recap

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/text/collate"
	"golang.org/x/text/language"

	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Preamble opens every ReCap sentence.
const Preamble = "I further authorize the stated URI to perform the following actions on my behalf:"

// entry is one numbered item of the sentence.
type entry struct {
	resource, namespace string
	names               []string
	afterComma          bool
}

type ability struct{ namespace, name string }

// Sentence is the one that ERC-5573 derives. Each entry repeats its resource, so a small ReCap can
// ask for a huge sentence: writing stops at the limit.
func (r *ReCap) Sentence(limits token.Limits) (string, error) {
	var entries []entry
	for _, resource := range value.DagJSON.Sorted(r.Att) {
		abilities := abilitiesOf(resource)
		slices.SortFunc(abilities, func(a, b ability) int {
			return cmp.Or(strings.Compare(a.namespace, b.namespace), strings.Compare(a.name, b.name))
		})
		entries = append(entries, group(resource.Key, abilities)...)
	}
	return write(entries, limits)
}

// WalletConnectSentence states the same grants as that library does: resources as given, abilities by
// name in locale order, and a comma before a resource's third and later entries.
func (r *ReCap) WalletConnectSentence(limits token.Limits) (string, error) {
	locale := collate.New(language.English)
	var entries []entry
	for _, resource := range r.Att.Items {
		abilities := abilitiesOf(resource)
		slices.SortStableFunc(abilities, func(a, b ability) int { return locale.CompareString(a.name, b.name) })
		for i, e := range group(resource.Key, abilities) {
			e.afterComma = i >= 2
			entries = append(entries, e)
		}
	}
	return write(entries, limits)
}

func abilitiesOf(resource value.Value) []ability {
	abilities := make([]ability, len(resource.Items))
	for i, item := range resource.Items {
		abilities[i].namespace, abilities[i].name, _ = strings.Cut(item.Key, "/")
	}
	return abilities
}

// group makes one entry for each namespace, in the order first met.
func group(resource string, abilities []ability) []entry {
	var entries []entry
	positions := map[string]int{}
	for _, a := range abilities {
		at, met := positions[a.namespace]
		if !met {
			at = len(entries)
			positions[a.namespace] = at
			entries = append(entries, entry{resource: resource, namespace: a.namespace})
		}
		entries[at].names = append(entries[at].names, a.name)
	}
	return entries
}

func write(entries []entry, limits token.Limits) (string, error) {
	var text strings.Builder
	text.Grow(256)
	text.WriteString(Preamble)
	for i, e := range entries {
		if e.afterComma {
			text.WriteByte(',')
		}
		names := strings.Join(e.names, "', '")
		for _, part := range [...]string{" (", strconv.Itoa(i + 1), ") '", e.namespace, "': '", names, "' for '", e.resource, "'."} {
			text.WriteString(part)
		}
		if err := limits.CheckText(text.Len()); err != nil {
			return "", err
		}
	}
	return text.String(), nil
}

// Append puts the sentence after the user's statement, if there is one.
func Append(statement *string, sentence string) string {
	if statement == nil || *statement == "" {
		return sentence
	}
	return *statement + " " + sentence
}
