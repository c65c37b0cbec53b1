// Package zcap maps between sign-ins and CACAO-ZCAP documents, as spruceid/cacao-zcap-rs does.
package zcap

import (
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

const (
	opening      = "Authorize action"
	parentPrefix = "data:application/json;base64,"
	// uriCharacters are RFC 3986's reserved and unreserved marks, and the space.
	uriCharacters = ":/?#[]@!$&'()*+,;=-._~ "
)

// authorization is a statement that fits the draft's grammar.
type authorization struct {
	actions      []string // nil means every action
	substatement *string
}

// Claims reports whether a sign-in's statement begins as a ZCAP's does. Such a sign-in grants what
// ReadGrants finds and nothing else.
func Claims(m *siwx.Message) bool {
	return m.Statement != nil && strings.HasPrefix(*m.Statement, opening)
}

func parseAuthorization(m *siwx.Message) (a authorization, isZCAP bool) {
	if !Claims(m) || len(m.Resources) == 0 || strings.ContainsFunc(*m.Statement, outsideGrammar) {
		return a, false
	}
	rest := strings.TrimPrefix(*m.Statement, opening)
	if open, hasList := strings.CutPrefix(rest, " ("); hasList {
		list, after, closed := strings.Cut(open, ")")
		a.actions, rest = strings.Split(list, ", "), after
		if !closed || strings.Count(list, ",") != len(a.actions)-1 {
			return a, false
		}
	}
	if substatement, has := strings.CutPrefix(rest, ": "); has {
		a.substatement, rest = &substatement, ""
	}
	return a, rest == ""
}

func outsideGrammar(r rune) bool {
	alphanumeric := '0' <= r && r <= '9' || 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z'
	return !alphanumeric && !strings.ContainsRune(uriCharacters, r)
}

func (a authorization) String() string {
	text := opening
	if a.actions != nil {
		text += " (" + strings.Join(a.actions, ", ") + ")"
	}
	if a.substatement != nil {
		text += ": " + *a.substatement
	}
	return text
}

// ReadGrants gives t the grants and the embedded parent of a sign-in that is a ZCAP.
func ReadGrants(t *token.Token, m *siwx.Message, limits token.Limits) error {
	a, isZCAP := parseAuthorization(m)
	if !isZCAP {
		return nil
	}
	if a.actions == nil {
		a.actions = []string{"*"}
	}
	for _, action := range a.actions {
		t.Grants = append(t.Grants, token.Grant{Resource: m.Resources[0], Ability: action, Caveats: token.Unrestricted})
	}
	if len(m.Resources) == 1 {
		return nil
	}
	document, err := embeddedParent(m, limits)
	if err != nil {
		return err
	}
	data, err := FromDocument(document)
	if err != nil {
		return fmt.Errorf("the embedded parent: %w", err)
	}
	parent := token.NewBlock(cid.DagCBOR, data)
	t.Proofs, t.Inline = []cid.Cid{parent.CID}, []token.Block{parent}
	return nil
}

// embeddedParent decodes the last resource, and checks that those before it name the parent's ancestors.
func embeddedParent(m *siwx.Message, limits token.Limits) (value.Value, error) {
	last := len(m.Resources) - 1
	encoded, isData := strings.CutPrefix(m.Resources[last], parentPrefix)
	data, err := base64.StdEncoding.DecodeString(encoded)
	if !isData || err != nil {
		return value.Value{}, fault.Malformed.Errorf("a ZCAP's last resource must be its parent, as %q and padded base64", parentPrefix)
	}
	parent, err := value.DecodeJSON(data, limits.Nesting)
	if err != nil {
		return value.Value{}, fmt.Errorf("the embedded parent: %w", err)
	}
	if embed(parent) != m.Resources[last] {
		return value.Value{}, fault.Malformed.Errorf("the embedded parent is not RFC 8785 JSON")
	}
	var ancestors []string
	for i, link := range parent.Get("proof").Get("capabilityChain").Items {
		if i > 0 {
			ancestors = append(ancestors, idOf(link))
		}
	}
	if named := m.Resources[1:last]; !slices.Equal(named, ancestors) {
		return value.Value{}, fault.Malformed.Errorf("the ZCAP names the ancestors %s, but its parent's are %s",
			fault.Quote(strings.Join(named, " ")), fault.Quote(strings.Join(ancestors, " ")))
	}
	return parent, nil
}

func embed(document value.Value) string {
	return parentPrefix + base64.StdEncoding.EncodeToString(value.JCS.Append(nil, document))
}

// idOf names an item of a capabilityChain, which is an id or a whole document.
func idOf(link value.Value) string {
	if link.Kind == value.Map {
		return link.Get("id").Text
	}
	return link.Text
}
