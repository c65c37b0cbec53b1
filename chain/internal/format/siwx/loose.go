package siwx

import (
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// SolanaMainnet is the chain of a Solana text that names none.
const SolanaMainnet = "5eykt4UsFv8P8NJdTREpY1vzqKqZKvdp"

// Text is a parsed sign-in text, which need not fit any [Layout]. A required field of [Message] is empty if
// its line is absent.
type Text struct {
	Message
	Account did.Account
	// Nonstandard names the first way in which the text is outside the standards.
	Nonstandard error
}

// labels are in the order of EIP-4361.
var labels = []string{"URI", "Version", "Chain ID", "Nonce", "Issued At", "Expiration Time", "Not Before", "Request ID", "Resources"}

// ParseText reads Solana's grammar, in which every field is optional, and the known departures from it and
// from EIP-4361. A line that begins with a field's label is that field, never a statement.
func ParseText(text string) (Text, error) {
	p := looseParser{parser: newParser(strings.TrimSuffix(text, "\n")), fields: map[string]*string{}}
	network := p.opening()
	p.body()
	if strings.HasSuffix(text, "\n") {
		p.noteNonstandard("it ends in a line feed")
	}
	if p.err != nil {
		return Text{}, p.err
	}
	if err := p.identify(network); err != nil {
		return Text{}, err
	}
	if p.Account.Namespace != "solana" {
		if err := p.checkComplete(); err != nil {
			return Text{}, err
		}
	} else if p.solanaQuirk != "" {
		p.noteNonstandard(p.solanaQuirk)
	}
	p.Issuer, p.Audience, p.Nonce, p.IssuedAt = p.Account.String(), p.field("URI"), p.field("Nonce"), p.field("Issued At")
	p.Expires, p.NotBefore, p.RequestID = p.fields["Expiration Time"], p.fields["Not Before"], p.fields["Request ID"]
	return p.Text, p.checkIssuer()
}

type looseParser struct {
	parser
	Text
	fields      map[string]*string
	solanaQuirk string // a departure that only Solana texts are known for
}

func (p *looseParser) noteNonstandard(how string) {
	if p.Nonstandard == nil {
		p.Nonstandard = fault.Malformed.Errorf(
			"the sign-in text is outside the standards, so a wallet may not have checked its domain: %s; --lenient accepts it", how)
	}
}

func (p *looseParser) field(label string) string {
	if text := p.fields[label]; text != nil {
		return *text
	}
	return ""
}

func (p *looseParser) opening() (network string) {
	line, _ := p.peek(0)
	line, ends := strings.CutSuffix(line, greetingEnd)
	if at := strings.LastIndex(line, greeting); ends && at > 0 {
		p.Domain, network = line[:at], line[at+len(greeting):]
	}
	if network == "" {
		p.expected(`"{domain}` + greeting + `{network}` + greetingEnd + `"`)
	}
	p.next++
	if p.Account.Address, _ = p.peek(0); p.Account.Address == "" || strings.ContainsAny(p.Account.Address, ": ") {
		p.expected("the address")
	}
	p.next++
	return network
}

func (p *looseParser) hasMore() bool {
	_, more := p.peek(0)
	return more
}

func (p *looseParser) body() {
	if !p.hasMore() {
		return
	}
	p.blank()
	switch line, _ := p.peek(0); {
	case line == "":
		p.next++
	case labelOf(line) < 0:
		if p.Statement, p.next = &line, p.next+1; !p.hasMore() {
			return
		}
		p.blank()
	}
	for last := p.nextField(-1); p.hasMore(); {
		last = p.nextField(last)
	}
}

// labelOf returns the place in labels of the field that a line begins, or -1.
func labelOf(line string) int {
	name, _, hasColon := strings.Cut(line, ":")
	if !hasColon && name != "Resources" {
		return -1
	}
	return slices.Index(labels, name)
}

// nextField reads one field and returns its place in labels.
func (p *looseParser) nextField(last int) int {
	line, _ := p.peek(0)
	at := labelOf(line)
	if at < 0 || p.fields[labels[at]] != nil {
		p.expected(`a field that has not come yet, such as "Nonce: …"`)
		return at
	}
	label := labels[at]
	if at < last {
		p.solanaQuirk = "its fields are not in the order of EIP-4361"
	}
	switch label {
	case "Resources":
		if line == label {
			p.solanaQuirk, p.lines[p.next] = `"Resources" lacks its colon`, "Resources:"
		}
		p.Resources = p.resources()
	case "Version":
		p.exactly("Version: 1")
		p.fields[label] = new("1")
	case "Issued At", "Expiration Time", "Not Before":
		p.fields[label] = p.time(new(p.required(label + ": ")))
	case "Request ID":
		if p.fields[label] = p.optional(label + ": "); p.fields[label] == nil {
			p.expected(`"Request ID: …"`)
		}
	default:
		p.fields[label] = new(p.required(label + ": "))
	}
	return at
}

// identify finds the namespace and chain. A network that has no namespace's name goes by its chain id and address.
func (p *looseParser) identify(network string) error {
	chain := p.field("Chain ID")
	reference, isCAIP2 := strings.CutPrefix(chain, "eip155:")
	evm := did.Account{Namespace: "eip155", Chain: reference, Address: p.Account.Address}
	isEVM := reference != "" && evm.IsEthereum()
	p.Account.Chain = chain
	for namespace, name := range networks {
		if name == network {
			p.Account.Namespace = namespace
		}
	}
	if p.Account.Namespace == "" {
		switch {
		case isEVM:
			p.Account.Namespace = "eip155"
		case strings.HasPrefix(chain, "solana:"):
			p.Account.Namespace = "solana"
		default:
			return fault.Unsupported.Errorf("sign-in with a %s account is not supported; Ethereum, Solana, Tezos and Stacks are", fault.Quote(network))
		}
		p.noteNonstandard("its first line names the network " + fault.Quote(network) + ", not " + networks[p.Account.Namespace])
	}
	switch {
	case p.Account.Namespace == "eip155" && !isEVM:
		return fault.Malformed.Errorf("an Ethereum sign-in needs a 20-byte hex address and a decimal chain id")
	case p.Account.Namespace == "eip155" && isCAIP2:
		p.Account = evm
		p.noteNonstandard(`its chain id has "eip155:" before the number`)
	case p.Account.Namespace == "solana" && chain == "":
		p.Account.Chain = SolanaMainnet
	}
	return nil
}

func (p *looseParser) checkComplete() error {
	for _, label := range []string{"URI", "Version", "Chain ID", "Issued At"} {
		if p.fields[label] == nil {
			return fault.Malformed.Errorf("the sign-in text has no %q line", label)
		}
	}
	if p.solanaQuirk != "" {
		return fault.Malformed.Errorf("the sign-in text is not as EIP-4361 says: %s", p.solanaQuirk)
	}
	if p.fields["Nonce"] == nil {
		p.noteNonstandard(`it has no "Nonce" line`)
	}
	return nil
}
