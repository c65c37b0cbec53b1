package zcap

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/multiformats/go-multibase"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

const (
	documentType = "CacaoZcap2022"
	proofType    = "CacaoZcapProof2022"
	purpose      = "capabilityDelegation"
	keyFragment  = "#blockchainAccountId"
	rootPrefix   = "urn:zcap:root:"
)

var contexts = []string{"https://w3id.org/security/v2", "https://demo.didkit.dev/2022/cacao-zcap/contexts/v1.json"}

// Matches reports whether a JSON object claims to be a ZCAP.
func Matches(v value.Value) bool {
	return v.Has("invocationTarget") || v.Get("type").Text == documentType
}

// FromDocument encodes a ZCAP as a CAIP-74 block. Every field that the block does not keep is checked
// against those it does, since nothing signs it (rule 2).
func FromDocument(document value.Value) ([]byte, error) {
	var schema value.Schema
	schema.Only(document, "@context", "id", "type", "invoker", "invocationTarget", "parentCapability", "allowedAction",
		"cacaoZcapSubstatement", "cacaoPayloadType", "cacaoRequestId", "expires", "validFrom", "proof")
	proof := schema.Only(document.Get("proof"), "type", "proofPurpose", "verificationMethod", "created", "domain",
		"nonce", "cacaoSignatureType", "proofValue", "capabilityChain")
	expect(&schema, document.Get("type"), documentType)
	expect(&schema, proof.Get("type"), proofType)
	expect(&schema, proof.Get("proofPurpose"), purpose)
	if !slices.Equal(schema.Texts(document.Get("@context")), contexts) {
		schema.Failf("@context must be %q", contexts)
	}
	issuer, named := strings.CutSuffix(schema.Text(proof.Get("verificationMethod")), keyFragment)
	if !named {
		schema.Failf("verificationMethod must end in %q", keyFragment)
	}
	a := authorization{readActions(&schema, document.Get("allowedAction")), schema.OptionalText(document.Get("cacaoZcapSubstatement"))}
	signed := &siwx.Signed{
		HeaderType:    schema.Text(document.Get("cacaoPayloadType")),
		SignatureType: schema.Text(proof.Get("cacaoSignatureType")),
		Signature:     readProofValue(&schema, proof.Get("proofValue")),
		Message: siwx.Message{
			Domain: schema.Text(proof.Get("domain")), Issuer: issuer, Audience: schema.Text(document.Get("invoker")),
			Nonce: schema.Text(proof.Get("nonce")), IssuedAt: schema.Text(proof.Get("created")),
			Expires: schema.OptionalText(document.Get("expires")), NotBefore: schema.OptionalText(document.Get("validFrom")),
			RequestID: schema.OptionalText(document.Get("cacaoRequestId")), Statement: new(a.String()),
			Resources: readChain(&schema, document),
		},
	}
	if reread, ok := parseAuthorization(&signed.Message); !ok || !slices.Equal(reread.actions, a.actions) {
		schema.Failf("the actions and substatement do not read back from the statement %s", fault.Quote(a.String()))
	}
	id := schema.Text(document.Get("id"))
	if schema.Err != nil {
		return nil, schema.Err
	}
	block, err := signed.CACAO()
	if err != nil {
		return nil, err
	}
	return block, checkID(id, signed, block)
}

func expect(schema *value.Schema, field value.Value, want string) {
	if got := schema.Text(field); got != want {
		schema.Failf("%s is %s; expected %q", field.Key, fault.Quote(got), want)
	}
}

func readActions(schema *value.Schema, field value.Value) []string {
	if field.Kind == value.String {
		return []string{field.Text}
	}
	return schema.Texts(field)
}

func readProofValue(schema *value.Schema, field value.Value) []byte {
	const longest = 64 << 10 // room for a contract wallet's; some bases take quadratic time
	text := schema.Text(field)
	if len(text) <= longest {
		if _, signature, err := multibase.Decode(text); err == nil {
			return signature
		}
	}
	schema.Failf("proofValue is not a multibase signature")
	return nil
}

// readChain returns the sign-in's resources: the target, the earlier ancestors' ids, then the parent.
func readChain(schema *value.Schema, document value.Value) []string {
	target := schema.Text(document.Get("invocationTarget"))
	links := schema.Need(document.Get("proof").Get("capabilityChain"), value.List).Items
	if len(links) == 0 || links[0].Kind != value.String || !isRootOf(links[0].Text, target) {
		schema.Failf("capabilityChain must begin with %s", fault.Quote(rootID(target)))
		return nil
	}
	last := len(links) - 1
	parent := schema.Text(document.Get("parentCapability"))
	if parent != idOf(links[last]) && (last > 0 || !isRootOf(parent, target)) {
		schema.Failf("parentCapability is %s, but capabilityChain ends in %s", fault.Quote(parent), fault.Quote(idOf(links[last])))
	}
	resources := []string{target}
	if last > 0 {
		for _, link := range links[1:last] {
			resources = append(resources, schema.Text(link.As("capabilityChain")))
		}
		resources = append(resources, embed(schema.Need(links[last].As("capabilityChain"), value.Map)))
	}
	return resources
}

func isRootOf(id, target string) bool {
	encoded, isRoot := strings.CutPrefix(id, rootPrefix)
	decoded, err := url.PathUnescape(encoded)
	return isRoot && err == nil && decoded == target
}

// rootID escapes the target as JavaScript's encodeURIComponent does.
func rootID(target string) string {
	unescape := strings.NewReplacer("+", "%20", "%21", "!", "%27", "'", "%28", "(", "%29", ")", "%2A", "*")
	return rootPrefix + unescape.Replace(url.QueryEscape(target))
}

// checkID accepts the draft's id, or the one that the reference derives from its own encoding.
func checkID(id string, signed *siwx.Signed, block []byte) error {
	if id == uuid(block) {
		return nil
	}
	reference, err := value.OfMap(
		value.OfMap(value.OfString(signed.HeaderType+"-"+signed.SignatureType).As("t")).As("h"),
		signed.Payload().As("p"),
		value.OfMap(value.OfBytes(signed.Signature).As("s")).As("s"),
	).AlphabeticalCBOR()
	if err == nil && id != uuid(reference) {
		return fault.Malformed.Errorf("the id is %s, but the content gives %s", fault.Quote(id), uuid(block))
	}
	return err
}

func uuid(data []byte) string {
	hash := sha256.Sum256(data)
	b := hash[16:]
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}

// Document writes a sign-in without a ReCap as a ZCAP.
func Document(signed *siwx.Signed, limits token.Limits) (value.Value, error) {
	a, isZCAP := parseAuthorization(&signed.Message)
	if !isZCAP {
		return value.Value{}, errors.New(`a ZCAP needs a resource and a statement of the form "Authorize action (…): …"`)
	}
	block, err := signed.CACAO()
	if err != nil {
		return value.Value{}, err
	}
	text, target := value.OfString, signed.Resources[0]
	links := value.ListOf([]string{rootID(target)}, text)
	if last := len(signed.Resources) - 1; last > 0 {
		parent, err := embeddedParent(&signed.Message, limits)
		if err != nil {
			return value.Value{}, err
		}
		links.Items = append(append(links.Items, value.ListOf(signed.Resources[1:last], text).Items...), parent)
	}
	return value.OfMap(
		value.ListOf(contexts, text).As("@context"), text(uuid(block)).As("id"), text(documentType).As("type"),
		text(signed.Audience).As("invoker"), text(target).As("invocationTarget"),
		text(idOf(links.Items[len(links.Items)-1])).As("parentCapability"),
		value.ListOf(a.actions, text).As("allowedAction"), value.OfOptional(a.substatement).As("cacaoZcapSubstatement"),
		text(signed.HeaderType).As("cacaoPayloadType"), value.OfOptional(signed.RequestID).As("cacaoRequestId"),
		value.OfOptional(signed.Expires).As("expires"), value.OfOptional(signed.NotBefore).As("validFrom"),
		value.OfMap(
			text(proofType).As("type"), text(purpose).As("proofPurpose"),
			text(signed.Issuer+keyFragment).As("verificationMethod"), text(signed.IssuedAt).As("created"),
			text(signed.Domain).As("domain"), text(signed.Nonce).As("nonce"),
			text(signed.SignatureType).As("cacaoSignatureType"), text("f"+hex.EncodeToString(signed.Signature)).As("proofValue"),
			links.As("capabilityChain"),
		).As("proof"),
	), nil
}
