package chain

import (
	"iter"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// grantIndex finds the grants of a large token that might cover a claim, so that two tokens of 4,096
// abilities need not be compared pair by pair. It is only a filter: the rules still check each one.
// Grants are filed by resource, then ability, each less any final "*".
type grantIndex map[string]map[string][]int

// fewGrants is as many as it is quicker to scan than to index.
const fewGrants = 8

func indexGrants(grants []token.Grant) grantIndex {
	if len(grants) <= fewGrants {
		return nil
	}
	index := grantIndex{}
	var abilities map[string][]int
	for i, grant := range grants {
		resource, _ := folderOf(grant.Resource)
		ability, _ := folderOf(value.LowerASCII(grant.Ability))
		if grant.Resource == token.AllHeld {
			resource = ""
		}
		if grant.Ability == "*" || grant.Ability == "*/*" {
			ability = ""
		}
		if i == 0 || grant.Resource != grants[i-1].Resource { // a long one may have thousands of abilities
			if abilities = index[resource]; abilities == nil {
				abilities = map[string][]int{}
				index[resource] = abilities
			}
		}
		abilities[ability] = append(abilities[ability], i)
	}
	return index
}

// candidates yields every grant of t that could cover the claim, and charges for the keys it looks up.
func (j *judge) candidates(t *Token, need claim, yield func(*token.Grant) bool) {
	grants := t.model.Grants
	if t.index == nil {
		for i := range grants {
			if !yield(&grants[i]) {
				return
			}
		}
		return
	}
	for resource := range pathPrefixes(need.grant.Resource) {
		abilities := t.index[resource]
		if !j.charge(comparisonCost + len(resource)) {
			return
		} else if abilities == nil {
			continue
		}
		for ability := range pathPrefixes(value.LowerASCII(need.grant.Ability)) {
			j.charge(comparisonCost + len(ability))
			for _, i := range abilities[ability] {
				if !yield(&grants[i]) {
					return
				}
			}
		}
	}
}

// pathPrefixes yields text, each shorter prefix that ends in a slash, and "".
func pathPrefixes(text string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for yield(text) && text != "" {
			text = text[:strings.LastIndexByte(text[:len(text)-1], '/')+1]
		}
	}
}
