package node

import (
	"fmt"
	"net/url"
	"path"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/ethereum/go-ethereum/common"
	"github.com/mr-tron/base58"

	"github.com/cacaonode/cacaonode/chain"
)

// Warnings returns a sentence for each part of a draft that may be signed, but is probably not what was meant.
func (d Draft) Warnings() (warnings []string) {
	const most = 32
	warn := func(what, text, mistake string) {
		if mistake == "" || len(warnings) == most {
			return
		}
		if sentence := fmt.Sprintf("the %s %.200q %s", what, text, mistake); !slices.Contains(warnings, sentence) {
			warnings = append(warnings, sentence)
		}
	}
	warn("audience", d.Audience, accountMistake(chain.ExpandAddress(d.Audience)))
	for _, grant := range d.Grants {
		warn("resource", grant.Resource, resourceMistake(grant.Resource))
		warn("ability", grant.Ability, abilityMistake(grant.Ability))
	}
	return warnings
}

func abilityMistake(ability string) string {
	switch {
	case strings.Contains(ability, ","):
		return "is one ability with a comma in its name; give each ability on its own"
	case ability != "*" && ability != "*/*" && strings.Contains(strings.TrimSuffix(ability, "/*"), "*"):
		return "has a * that matches only itself; the wildcards are * alone and a final /*"
	}
	return ""
}

// resourceMistake follows rule 8.
func resourceMistake(resource string) string {
	switch {
	case resource == "ucan:*", strings.HasPrefix(resource, "ceramic://*?"): // Ceramic gives the second a meaning of its own
		return ""
	case strings.Contains(strings.TrimSuffix(resource, "/*"), "*"):
		return "has a * that matches only itself; only a final / or /* covers other resources, and then all that are below it"
	case strings.HasPrefix(resource, "did:"):
		return accountMistake(resource)
	}
	u, err := url.Parse(resource)
	switch {
	case err != nil, strings.HasSuffix(resource, "/"), strings.HasSuffix(resource, "/*"), strings.ContainsAny(resource, "?#"):
		return ""
	case u.Path == "" && slices.Contains([]string{"http", "https"}, u.Scheme):
		return "covers nothing on that site; end it with / to cover all of it"
	case u.Path != "" && path.Ext(u.Path) == "":
		return "covers only itself; if it is a folder, end it with / to cover what is in it"
	}
	return ""
}

// pkhSyntax is CAIP-10's, with the colons that some Solana clients put in a chain's reference.
var pkhSyntax = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^did:pkh:([-a-z0-9]{3,8}):([-_:a-zA-Z0-9]+):([-.%a-zA-Z0-9]{1,128})(?:$|[/?#])`)
})

func accountMistake(id string) string {
	if !strings.HasPrefix(id, "did:pkh:") {
		return ""
	}
	parts := pkhSyntax().FindStringSubmatch(id)
	if parts == nil {
		return "names no account; expected did:pkh:NAMESPACE:CHAIN:ADDRESS, such as did:pkh:eip155:1:0x…"
	}
	switch namespace, chainID, address := parts[1], parts[2], parts[3]; namespace {
	case "eip155":
		digits, isPrefixed := strings.CutPrefix(address, "0x")
		if strings.Trim(chainID, "0123456789") != "" || !isPrefixed || !common.IsHexAddress(address) {
			return "names no account; after did:pkh:eip155: come a decimal chain id, a colon, 0x and 40 hex digits"
		}
		if digits != strings.ToLower(digits) && digits != strings.ToUpper(digits) && common.HexToAddress(address).Hex() != address {
			return "fails its checksum, so the address may be mistyped"
		}
	case "solana":
		if key, err := base58.Decode(address); err != nil || len(key) != 32 {
			return "names no account; a Solana address is 32 bytes in base58"
		}
	case "eth", "ethereum", "evm":
		return "names no account; Ethereum's namespace is eip155"
	}
	return ""
}
