package token

import (
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// AllHeld is the resource that stands for whatever a token's issuer owns or holds (rule 8).
const AllHeld = "ucan:*"

// Grant is an ability on a resource, under any one of its caveats.
type Grant struct {
	Resource, Ability string
	Caveats           []Caveat
	// Through confines the grant to what one proof gives, leaving out what the issuer owns or has from others.
	Through cid.Cid
}

// Caveat is one alternative: fields that all apply together.
type Caveat struct {
	JSON   string  // as signed, with sorted keys
	Fields []Field // sorted by name
}

// Field is a condition. Equal values have equal text.
type Field struct{ Name, Value string }

// Unrestricted is the caveat list [{}].
var Unrestricted = []Caveat{{JSON: "{}"}}

// A token without proofs revokes another by granting this ability, on this prefix and a CID (rule 15).
const (
	RevokeAbility = "ucan/revoke"
	RevokePrefix  = "ucan:"
)

// RevocationGrant is that grant.
func RevocationGrant(target cid.Cid) Grant {
	return Grant{Resource: RevokePrefix + target.String(), Ability: RevokeAbility, Caveats: Unrestricted}
}

// NewCaveat reads one alternative from a map.
func NewCaveat(fields value.Value) Caveat {
	if len(fields.Items) == 0 {
		return Unrestricted[0]
	}
	caveat := Caveat{JSON: value.DagJSON.Text(fields), Fields: make([]Field, len(fields.Items))}
	for i, field := range value.Comparable.Sorted(fields) {
		caveat.Fields[i] = Field{field.Key, value.Comparable.Text(field)}
	}
	return caveat
}

// ReadGrants reads {resource: {ability: [caveat, ...]}}, in byte order whatever the order received.
func ReadGrants(att value.Value, limits Limits) ([]Grant, error) {
	var schema value.Schema
	var grants []Grant
	for _, resource := range value.DagJSON.Sorted(schema.Need(att, value.Map)) {
		if resource.Key == "" {
			schema.Failf("a grant has an empty resource")
		}
		for _, ability := range value.DagJSON.Sorted(schema.Need(resource, value.Map)) {
			schema.Fail(CheckAbility(ability.Key))
			grant := Grant{Resource: resource.Key, Ability: ability.Key}
			for _, caveat := range schema.Each(ability, value.Map) {
				grant.Caveats = append(grant.Caveats, NewCaveat(caveat))
			}
			grants = append(grants, grant)
		}
	}
	schema.Fail(limits.CheckGrants(grants))
	return grants, schema.Err
}

// CheckAbility accepts "*" and "ns/name".
func CheckAbility(ability string) error {
	if namespace, name, _ := strings.Cut(ability, "/"); ability != "*" && (namespace == "" || name == "") {
		return fault.Malformed.Errorf(`the ability %s is neither "*" nor "namespace/name"`, fault.Quote(ability))
	}
	return nil
}
