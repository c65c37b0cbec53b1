package httpsig

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/dunglas/httpsfv"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/chain/internal/did"
)

// longestField bounds what is parsed before any signature has been checked. A contract wallet's may be long.
const longestField = 16 << 10

// Signature is one that held.
type Signature struct {
	// Signer is a did:key, or a wallet's did:pkh, as [chain.Principal] spells it.
	Signer           string
	Nonce            string
	Created, Expires time.Time
	// Digest is nil if the request has no Content-Digest, and then vouches for no body.
	Digest *Digest

	// components has each one that is covered whole, between spaces. It is text so that signatures compare.
	components string
}

// Covers reports whether the signature lists a header or component, by its name in lower case. Whatever is
// not covered could have been changed on the way.
func (s *Signature) Covers(name string) bool { return strings.Contains(s.components, " "+name+" ") }

// IsWallet reports whether the signer is a wallet, and not a did:key.
func (s *Signature) IsWallet() bool { return strings.HasPrefix(s.Signer, did.EthereumPrefix) }

// FurthestAhead is how far this signer's clock may run ahead: 30 seconds for a wallet, and 5 for a key.
func (s *Signature) FurthestAhead() time.Duration {
	if s.IsWallet() {
		return walletsFurthestAhead
	}
	return FurthestAhead
}

// Check verifies a request's signature at a time. Its error is an [*Error]. contracts may be nil.
func Check(ctx context.Context, r Request, now time.Time, contracts chain.Contracts) (*Signature, error) {
	input, signature, err := r.findSignature()
	if err != nil {
		return nil, err
	}
	keyID, _ := parameter[string](input.Params, "keyid")
	key, err := parseKeyID(keyID)
	if err != nil {
		return nil, err
	}
	components := wholeComponents(input)
	if missing := r.missingFrom(input, components, keyID); len(missing) > 0 {
		return nil, errorf(Narrow, "the signature lacks %s", strings.Join(missing, ", "))
	}
	created, _ := parameter[int64](input.Params, "created")
	expires, _ := parameter[int64](input.Params, "expires")
	s := &Signature{Signer: key.principal, Created: time.Unix(created, 0), Expires: time.Unix(expires, 0)}
	s.components = " " + strings.Join(components, " ") + " "
	s.Nonce, _ = parameter[string](input.Params, "nonce")
	if err := s.CheckTime(now); err != nil {
		return nil, err
	}
	if s.Digest, err = parseDigest(r.Header["Content-Digest"]); err != nil {
		return nil, err
	}
	bases, err := r.bases(input, s)
	if err != nil {
		return nil, err
	}
	if err := key.verify(ctx, bases, signature, contracts); err != nil {
		return nil, err
	}
	return s, nil
}

// CheckTime fails unless the signature's window is short enough and includes a time.
func (s *Signature) CheckTime(now time.Time) error {
	switch {
	case s.Created.After(now.Add(s.FurthestAhead())):
		return errorf(Stale, "created is over %s ahead of %d; it is in Unix seconds, by a clock that is right",
			s.FurthestAhead(), now.Unix())
	case !s.Expires.After(s.Created) || s.Expires.Sub(s.Created) > LongestWindow:
		return errorf(Stale, "expires must be after created, by %.0f seconds at most", LongestWindow.Seconds())
	case !now.Before(s.Expires):
		return errorf(Stale, "the signature expired at %d, and it is now %d", s.Expires.Unix(), now.Unix())
	}
	return nil
}

// findSignature passes over those that others, such as a CDN, have added. It refuses two of a caller's,
// since the request could be sent again with the other one.
func (r Request) findSignature() (input httpsfv.InnerList, signature []byte, err error) {
	if r.Header["Signature-Input"] == nil || r.Header["Signature"] == nil {
		return input, nil, errorf(Missing, "the request needs the headers Signature-Input and Signature (RFC 9421)")
	}
	inputs, err := parseDictionary("Signature-Input", r.Header["Signature-Input"])
	if err != nil {
		return input, nil, err
	}
	signatures, err := parseDictionary("Signature", r.Header["Signature"])
	if err != nil {
		return input, nil, err
	}
	labels := inputs.Names()
	if slices.ContainsFunc(labels, func(label string) bool { return parameterOf(inputs, label, "tag") == delegatedTag }) {
		return input, nil, errorf(Malformed, `tag="%s" (ERC-8395) is not supported; `+
			`sign as the wallet itself, or send a chain in Authorization`, delegatedTag)
	}
	if len(labels) > 1 {
		labels = slices.DeleteFunc(slices.Clone(labels), func(label string) bool { return !hasCallerKeyID(inputs, label) })
	}
	if len(labels) != 1 {
		return input, nil, errorf(Malformed, "exactly one signature must have a did:key or a wallet as its keyid")
	}
	member, _ := inputs.Get(labels[0])
	input, isList := member.(httpsfv.InnerList)
	signature, isBytes := bytesAt(signatures, labels[0])
	if !isList || !isBytes {
		return input, nil, errorf(Malformed, "one label must name a list of components in Signature-Input, and :BASE64: in Signature")
	}
	return input, signature, nil
}

// parameterOf returns a text parameter of one signature, or nothing.
func parameterOf(inputs *httpsfv.Dictionary, label, name string) string {
	member, _ := inputs.Get(label)
	input, isList := member.(httpsfv.InnerList)
	if !isList {
		return ""
	}
	value, _ := parameter[string](input.Params, name)
	return value
}

func hasCallerKeyID(inputs *httpsfv.Dictionary, label string) bool {
	keyID := parameterOf(inputs, label, "keyid")
	return slices.ContainsFunc([]string{keyPrefix, packagePrefix, draftPrefix}, func(prefix string) bool { return strings.HasPrefix(keyID, prefix) })
}

func parseDictionary(name string, lines []string) (*httpsfv.Dictionary, error) {
	size := 0
	for _, line := range lines {
		size += len(line) + len(",")
	}
	if size > longestField {
		return nil, errorf(Malformed, "%s is over %d bytes", name, longestField)
	}
	dictionary, err := httpsfv.UnmarshalDictionary(lines)
	if err != nil {
		return nil, errorf(Malformed, "%s is not a structured dictionary (RFC 9651): %v", name, err)
	}
	return dictionary, nil
}

func bytesAt(dictionary *httpsfv.Dictionary, key string) ([]byte, bool) {
	member, _ := dictionary.Get(key)
	item, _ := member.(httpsfv.Item)
	data, ok := item.Value.([]byte)
	return data, ok
}

// includes lists the components that hold others whole.
var includes = map[string][]string{
	"@target-uri":     {"@scheme", "@authority", "@path", "@query"},
	"@request-target": {"@path", "@query"},
}

// wholeComponents leaves out a header of which only one member is covered.
func wholeComponents(input httpsfv.InnerList) []string {
	names := make([]string, 0, len(input.Items))
	for _, item := range input.Items {
		name, _ := item.Value.(string)
		if _, isPartial := item.Params.Get("key"); !isPartial {
			names = append(names, name)
		}
	}
	return names
}

// missingFrom lists the components and parameters that a signature must have, and lacks.
func (r Request) missingFrom(input httpsfv.InnerList, components []string, keyID string) (missing []string) {
	names := r.mustCover()
	isDraft := strings.HasPrefix(keyID, draftPrefix)
	if isDraft {
		names = append(names, "@scheme")
	}
	for _, name := range names {
		holdsIt := func(covered string) bool { return covered == name || slices.Contains(includes[covered], name) }
		if !slices.ContainsFunc(components, holdsIt) {
			missing = append(missing, `the component "`+name+`"`)
		}
	}
	for _, name := range []string{"created", "expires"} {
		if _, ok := parameter[int64](input.Params, name); !ok {
			missing = append(missing, "the parameter "+name+" (an integer)")
		}
	}
	if nonce, _ := parameter[string](input.Params, "nonce"); nonce == "" {
		missing = append(missing, "the parameter nonce (a string)")
	}
	if tag, _ := parameter[string](input.Params, "tag"); isDraft && tag != draftTag {
		missing = append(missing, `the parameter tag="`+draftTag+`"`)
	}
	return missing
}

// bases returns each text that could have been signed, the likelier first.
func (r Request) bases(input httpsfv.InnerList, s *Signature) (bases [][]byte, _ error) {
	for _, noQuery := range r.emptyQuerySpellings(s) {
		base, err := r.base(input, noQuery)
		if err != nil {
			return nil, err
		}
		bases = append(bases, base)
	}
	return bases, nil
}

// emptyQuerySpellings has several only for a request with no query. They all mean the same request.
func (r Request) emptyQuerySpellings(s *Signature) []emptyQuery {
	spellings := []emptyQuery{usualEmptyQuery}
	if r.Query != "" {
		return spellings
	}
	if s.IsWallet() && s.Covers("@query") { // ERC-8128's package signs it as empty, where the RFC has "?"
		spellings = []emptyQuery{{}, usualEmptyQuery}
	}
	if s.Covers("@target-uri") || s.Covers("@request-target") { // the URL may have ended in "?"
		spellings = append(spellings, emptyQuery{alone: "?", inTarget: "?"})
	}
	return spellings
}
