package chain

import (
	"encoding/hex"
	"path"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/cacaonode/cacaonode/chain/internal/policy"
	"github.com/cacaonode/cacaonode/chain/internal/safepath"
)

// A spelling is what is left of a resource when all is taken out that some server ignores: percent escapes,
// letter case and Unicode form, a host's user, default port and final dot, path parameters, repeated slashes,
// dot segments, and the dots and spaces at a segment's end. Its place always ends in a slash.
type spelling struct{ place, query string }

// spellingsOf returns two, since servers differ on whether parameters go before escapes are decoded or after.
func spellingsOf(resource string) [2]spelling {
	if !strings.Contains(resource, ";") {
		only := spell(resource, false)
		return [2]spelling{only, only}
	}
	return [2]spelling{spell(resource, false), spell(resource, true)}
}

func spell(resource string, dropsParametersFirst bool) spelling {
	resource, _, _ = strings.Cut(resource, "#")
	place, query, _ := strings.Cut(resource, "?")
	if dropsParametersFirst {
		place = eachSegment(place, func(segment string) string { return beforeAny(segment, ";") })
	}
	origin, rest := splitOrigin(strings.ReplaceAll(fold(place), `\`, "/"))
	rest = cleanPath(rest, ";?#\x00")
	return spelling{origin + strings.TrimSuffix(rest, "/") + "/", fold(query)}
}

// cleanPath takes a folded path, and ends each segment at the first of some marks.
func cleanPath(folded, marks string) string {
	return path.Clean("/" + eachSegment(folded, func(segment string) string {
		if segment = beforeAny(segment, marks); safepath.IsDots(segment) {
			return strings.TrimRight(segment, " ")
		}
		return strings.TrimRight(strings.TrimSuffix(segment, "::$data"), ". ")
	}))
}

// namesInPaths respells a part of a path as [spell] does a resource. That cuts "a#1.PEM" down to "a", which "*.pem"
// does not match. So a name is also read as by the servers that drop only parameters, and by those that cut nothing.
var namesInPaths = policy.Names{Fold: fold, Readings: []func(string) string{
	func(name string) string { return strings.Trim(spell("/"+name, false).place, "/") },
	func(name string) string { return readName(name, ";") },
	func(name string) string { return readName(name, "") },
}}

func readName(name, marks string) string {
	return strings.Trim(cleanPath(strings.ReplaceAll(fold(name), `\`, "/"), marks), "/")
}

// fold decodes as many layers of escapes as a few proxies in a row might.
func fold(text string) string {
	const layers = 3
	for i := 0; i < layers && strings.Contains(text, "%"); i++ {
		text = unescape(text)
	}
	return strings.ToLower(strings.ToUpper(norm.NFKC.String(text)))
}

// unescape leaves a broken escape as it is, where url.PathUnescape gives up.
func unescape(text string) string {
	decoded := make([]byte, 0, len(text))
	for i := 0; i < len(text); i++ {
		if text[i] == '%' && i+2 < len(text) && safepath.IsHex(text[i+1]) && safepath.IsHex(text[i+2]) {
			decoded, _ = hex.AppendDecode(decoded, []byte(text[i+1:i+3])) // both are digits
			i += 2
		} else {
			decoded = append(decoded, text[i])
		}
	}
	return string(decoded)
}

func splitOrigin(place string) (origin, rest string) {
	origin, rest, _ = strings.Cut(place, "/")
	if !strings.HasSuffix(origin, ":") || !strings.HasPrefix(rest, "/") {
		return origin, rest
	}
	host, rest, _ := strings.Cut(strings.TrimLeft(rest, "/"), "/")
	host = host[strings.LastIndexByte(host, '@')+1:]
	if at := strings.LastIndexByte(host, ':'); at >= 0 {
		if port := strings.TrimLeft(host[at+1:], "0"); port == "" || origin+port == "https:443" || origin+port == "http:80" {
			host = host[:at]
		}
	}
	return origin + "//" + strings.TrimSuffix(host, "."), rest
}

func eachSegment(text string, change func(string) string) string {
	segments := strings.Split(text, "/")
	for i, segment := range segments {
		segments[i] = change(segment)
	}
	return strings.Join(segments, "/")
}

func beforeAny(text, marks string) string {
	if at := strings.IndexAny(text, marks); at >= 0 {
		return text[:at]
	}
	return text
}

// spellPattern also reports whether the pattern covers what is below it.
func spellPattern(pattern string) (s spelling, isFolder bool) {
	folder, isFolder := folderOf(pattern)
	return spell(folder, false), isFolder
}

// isWithin reports whether a server could take s for something that a pattern covers.
func (s spelling) isWithin(pattern spelling, isFolder bool) bool {
	switch {
	case pattern.query != "":
		return s.place == pattern.place && hasParameters(s.query, pattern.query, isFolder)
	case isFolder:
		return strings.HasPrefix(s.place, pattern.place)
	}
	return s.place == pattern.place
}

// hasParameters reports whether a query has all of a pattern's parameters, in any order and among any others.
func hasParameters(query, pattern string, isFolder bool) bool {
	query = "&" + strings.ReplaceAll(query, ";", "&") + "&"
	wanted := strings.FieldsFunc(pattern, func(r rune) bool { return r == '&' || r == ';' })
	for i, parameter := range wanted {
		if !isFolder || i < len(wanted)-1 {
			parameter += "&"
		}
		if !strings.Contains(query, "&"+parameter) {
			return false
		}
	}
	return true
}

func (s spelling) length() int { return len(s.place) + len(s.query) }
