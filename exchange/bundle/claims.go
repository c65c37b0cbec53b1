package bundle

import (
	"maps"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/cacaonode/cacaonode/chain"
)

// names match in any letter case, with or without "_" and "-", as a wrapper's keys do.
type names []string

var (
	// claimNames are the unsigned fields that a backend may take for signed ones. None may pass unchecked.
	claimNames = names{"address", "walletAddress", "publicKey", "chainId", "domain", "nonce"}
	// claimObjectNames are the objects in which a wrapper may have more of them.
	claimObjectNames = names{"account", "input", "output", "payload"}
	// messageNames hold a sign-in's text.
	messageNames = names{"message", "signedMessage"}

	separators = strings.NewReplacer("_", "", "-", "")
)

func (n names) has(name string) bool {
	name = separators.Replace(name)
	return slices.ContainsFunc(n, func(known string) bool { return strings.EqualFold(known, name) })
}

// mentionsSignIn is true of a field that has a claim or a sign-in at any depth, under any name.
func (r reader) mentionsSignIn(name string, value jsontext.Value) bool {
	return chain.MentionsSignIn(objectOf(members{name: value}), r.options.Limits)
}

// cutAuths splits an object's "auths" from its other members. It returns nothing for any other text.
func cutAuths(text []byte) (auths jsontext.Value, rest members, _ error) {
	const mostMembers = 256
	decoder, rest, isUnambiguous := newSplitter(text), members{}, true
	_, err := decoder.ReadToken()
	for err == nil && decoder.PeekKind() == '"' {
		var token jsontext.Token
		if token, err = decoder.ReadToken(); err != nil {
			break
		}
		name := token.String()
		var value jsontext.Value
		value, err = decoder.ReadValue()
		if isUnambiguous = isUnambiguous && rest[name] == nil && len(rest) < mostMembers; isUnambiguous || name == "auths" {
			end := int(decoder.InputOffset())
			rest[name] = text[end-len(value) : end]
		}
	}
	if err == nil {
		_, err = decoder.ReadToken()
	}
	if auths = rest["auths"]; err != nil || auths == nil || decoder.InputOffset() != int64(len(text)) {
		return nil, nil, nil //nolint:nilerr // chain.ParseJSON says what is wrong with it.
	}
	if delete(rest, "auths"); !isUnambiguous {
		return nil, nil, malformed(`the object with "auths" repeats a key, or has more than %d`, mostMembers)
	}
	return auths, rest, nil
}

func (r reader) readAuths(auths jsontext.Value, rest members) (*Presentation, error) {
	_, err := r.readToken(objectOf(rest))
	hasOwn := slices.ContainsFunc(slices.Collect(maps.Keys(rest)), slices.Concat(messageNames, names{"auths", "cacao"}).has)
	if err == nil || isProblem(err) || hasOwn {
		return nil, malformed(`the JSON has both "auths" and a token of its own, so it is unclear which is meant; send one of them`)
	}
	if auths.Kind() != '[' {
		return nil, malformed(`"auths" is not a list`)
	}
	maps.DeleteFunc(rest, func(name string, value jsontext.Value) bool {
		return !claimNames.has(name) && !claimObjectNames.has(name) && !r.mentionsSignIn(name, value)
	})
	const longestClaims = 1 << 10 // they are copied for each item
	if len(objectOf(rest)) > longestClaims {
		return nil, tooLarge(`the size of the fields beside "auths"`, longestClaims, "leave them out")
	}
	return r.readList(auths, rest)
}
