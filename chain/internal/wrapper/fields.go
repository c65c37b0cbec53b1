package wrapper

import (
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// fields reads an object with the names of siwe's SiweMessage.
type fields struct {
	*value.Schema
	object value.Value
}

// get returns "" for a field that is absent, as the libraries leave out the line for an empty one.
func (f fields) get(key string) string {
	field := f.object.Get(key)
	f.Fail(checkSpelling(f.object, key))
	if field.IsNil() {
		return ""
	}
	if field.Kind != value.Number || key != "version" && key != "chainId" {
		f.Text(field)
	}
	return f.oneLine(key, field.Text)
}

// oneLine keeps a field from being read back from the text as other fields.
func (f fields) oneLine(key, text string) string {
	if siwx.HasLineBreak(text) {
		f.Failf("field %q holds a line break", key)
	}
	return text
}

// textsOf writes the texts that libraries make of an object of fields, likeliest first.
func textsOf(schema *value.Schema, object value.Value) (texts []string) {
	f := fields{schema, object}
	f.Text(object.Get("domain"))
	f.Text(object.Get("address"))
	domain, address, statement := f.get("domain"), f.get("address"), f.get("statement")
	if scheme := f.get("scheme"); scheme != "" {
		domain = scheme + "://" + domain
	}
	namespace, chains := f.chain(address)
	gaps := []string{"\n\n\n", "\n\n"}
	if statement != "" {
		gaps = []string{"\n\n" + statement + "\n\n"}
	} else if namespace != "eip155" {
		gaps[0], gaps[1] = gaps[1], gaps[0]
	}
	for _, chain := range chains {
		for _, gap := range gaps {
			for _, resources := range f.resources() {
				text := siwx.Opening(domain, namespace) + address + gap + f.lines(chain) + resources
				texts = append(texts, strings.TrimRight(text, "\n"))
			}
		}
	}
	return texts
}

// chain returns the namespace, and the ways in which the text may spell the chain id.
func (f fields) chain(address string) (namespace string, spellings []string) {
	id := f.get("chainId")
	namespace, reference, isCAIP2 := strings.Cut(id, ":")
	switch {
	case !isCAIP2 && strings.HasPrefix(address, "0x"):
		return "eip155", []string{id}
	case !isCAIP2:
		return "solana", []string{id}
	case siwx.Opening("", namespace) == "":
		f.Fail(fault.Unsupported.Errorf("sign-in is not supported for the namespace %s", fault.Quote(namespace)))
	}
	return namespace, []string{reference, id}
}

func (f fields) lines(chain string) (lines string) {
	for _, line := range [][2]string{
		{"URI", f.get("uri")}, {"Version", f.get("version")}, {"Chain ID", chain}, {"Nonce", f.get("nonce")},
		{"Issued At", f.get("issuedAt")}, {"Expiration Time", f.get("expirationTime")}, {"Not Before", f.get("notBefore")},
		{"Request ID", f.get("requestId")},
	} {
		if line[1] != "" {
			lines += line[0] + ": " + line[1] + "\n"
		}
	}
	return lines
}

// resources has two spellings of an empty list: some libraries write its label.
func (f fields) resources() []string {
	f.Fail(checkSpelling(f.object, "resources"))
	resources := f.Texts(f.object.Get("resources"))
	switch {
	case resources == nil:
		return []string{""}
	case len(resources) == 0:
		return []string{"Resources:", ""}
	}
	for _, resource := range resources {
		f.oneLine("resources", resource)
	}
	return []string{"Resources:\n- " + strings.Join(resources, "\n- ")}
}
