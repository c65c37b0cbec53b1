package wrapper

import (
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/suite/ethereum"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// fields reads an object with the names of siwe's SiweMessage.
type fields struct {
	*value.Schema
	object value.Value
}

// find takes a name in any case and with "_" or "-", but only once.
func (f fields) find(names ...string) (field value.Value) {
	field.Key = names[0]
	for _, entry := range f.object.Items {
		key := separators.Replace(entry.Key)
		if !slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(key, name) }) {
			continue
		}
		if field.Kind != value.Absent {
			f.Failf("the JSON has both %s and %s", fault.Quote(field.Key), fault.Quote(entry.Key))
		}
		field = entry
	}
	return field
}

// get returns "" for a field that is absent, as the libraries leave out the line for an empty one.
func (f fields) get(names ...string) string {
	key, field := names[0], f.find(names...)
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
	f.Text(f.find("domain"))
	f.Text(f.find("address"))
	domain, address, statement := f.get("domain"), f.get("address"), f.get("statement")
	if scheme := f.get("scheme"); scheme != "" {
		domain = scheme + "://" + domain
	}
	namespace, chains := f.chain(address)
	addresses, gaps := []string{address}, []string{"\n\n", "\n\n\n"}
	if namespace == "eip155" {
		slices.Reverse(gaps)
		if checksummed := ethereum.Checksummed(address); checksummed != address && strings.EqualFold(checksummed, address) {
			addresses = append(addresses, checksummed)
		}
	}
	if statement != "" {
		gaps = []string{"\n\n" + statement + "\n\n"}
	} else if !f.find("statement").IsNil() { // siwe gives an empty one its line
		gaps = append(gaps, "\n\n\n\n")
	}
	var endings []string
	for _, chain := range chains {
		for _, resources := range f.resources() {
			endings = append(endings, f.lines(chain)+resources)
		}
	}
	const longest = 64 << 10 // each text is a copy
	if len(domain)+len(address)+len(statement)+len(endings[0]) > longest {
		f.Fail(fault.TooLarge.Errorf("the sign-in's fields have more than %d bytes; send its text instead", longest))
		return nil
	}
	for _, address := range addresses {
		for _, gap := range gaps {
			for _, ending := range endings {
				texts = append(texts, strings.TrimRight(siwx.Opening(domain, namespace)+address+gap+ending, "\n"))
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
		{"Issued At", f.get("issuedAt")}, {"Expiration Time", f.get("expirationTime")}, {"Not Before", f.get("notBefore", "invalidBefore")},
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
	resources := f.Texts(f.find("resources"))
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
