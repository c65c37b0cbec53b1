// Package siwx is the sign-in message of CAIP-122 and EIP-4361: its fields, and its text in each
// layout that wallets sign.
package siwx

import (
	"iter"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// Message holds a sign-in's fields as written. Nil means that the line is absent.
type Message struct {
	Domain, Issuer, Audience, Nonce, IssuedAt string
	Expires, NotBefore, RequestID, Statement  *string
	Resources                                 []string
}

// Signed is a message and its signature, apart from any container.
type Signed struct {
	Message
	HeaderType, SignatureType string
	Signature                 []byte
}

// networks gives the name that the first line uses for each namespace.
var networks = map[string]string{"eip155": "Ethereum", "solana": "Solana", "tezos": "Tezos", "stacks": "Stacks"}

const (
	greeting    = " wants you to sign in with your "
	greetingEnd = " account:"
)

// Opening is a text's first line with its end. It is empty for a namespace that is not read.
func Opening(domain, namespace string) string {
	if networks[namespace] == "" {
		return ""
	}
	return domain + greeting + networks[namespace] + greetingEnd + "\n"
}

// Validate refuses fields that could be read back from the text as other fields (rule 2).
func (m *Message) Validate() error {
	fields := [...]struct {
		name     string
		text     *string
		required bool
	}{
		{"domain", &m.Domain, true}, {"issuer", &m.Issuer, true}, {"URI", &m.Audience, true},
		{"nonce", &m.Nonce, true}, {"statement", m.Statement, false}, {"request ID", m.RequestID, false},
	}
	for _, field := range fields {
		switch {
		case field.required && *field.text == "":
			return fault.Malformed.Errorf("the sign-in's %s is empty", field.name)
		case field.text != nil && HasLineBreak(*field.text):
			return fault.Malformed.Errorf("the sign-in's %s holds a line break", field.name)
		}
	}
	for i, resource := range m.Resources {
		if HasLineBreak(resource) {
			return fault.Malformed.Errorf("resource %d of the sign-in holds a line break", i+1)
		}
	}
	return m.checkIssuer()
}

func (m *Message) checkIssuer() error {
	if _, rest := did.Split(m.Issuer); rest != "" || !did.IsValid(m.Issuer) {
		return fault.Malformed.Errorf("the issuer %s is not a DID without path, query or fragment", fault.Quote(m.Issuer))
	}
	return nil
}

// HasLineBreak reports whether text holds CR or LF.
func HasLineBreak(text string) bool {
	return strings.IndexByte(text, '\n') >= 0 || strings.IndexByte(text, '\r') >= 0
}

// Layout is what a block does not record about the text that was signed.
type Layout struct {
	Address       string
	BlankLines    int // before "URI:", when there is no statement
	BareResources bool
	ChainIDLast   bool
}

// Layouts yields those that apply to m, likeliest first, for each spelling of the address.
func (m *Message) Layouts(namespace string, addresses iter.Seq[string]) iter.Seq[Layout] {
	blanks := []int{2, 1}
	switch {
	case m.Statement != nil && *m.Statement != "":
		blanks = blanks[:1]
	case m.Statement != nil:
		blanks = []int{3, 2, 1} // some libraries keep "" in the block and sign it as no statement
	case namespace != "eip155":
		blanks = []int{1, 2}
	}
	bare := []bool{false}
	if m.Resources != nil && len(m.Resources) == 0 {
		bare = []bool{true, false}
	}
	return func(yield func(Layout) bool) {
		for _, chainIDLast := range []bool{false, true} {
			for address := range addresses {
				for _, blank := range blanks {
					for _, bareResources := range bare {
						if !yield(Layout{address, blank, bareResources, chainIDLast}) {
							return
						}
					}
				}
			}
		}
	}
}

// Text writes the message for an account in one layout.
func (m *Message) Text(account did.Account, layout Layout) []byte {
	text := make([]byte, 0, m.sizeHint())
	write := func(parts ...string) {
		for _, part := range parts {
			text = append(text, part...)
		}
	}
	optional := func(label string, field *string) {
		if field != nil {
			write(label, *field)
		}
	}
	write(m.Domain, greeting, networks[account.Namespace], greetingEnd, "\n", layout.Address)
	if m.Statement != nil && *m.Statement != "" {
		write("\n\n", *m.Statement, "\n")
	} else {
		write("\n\n\n"[:layout.BlankLines])
	}
	write("\nURI: ", m.Audience, "\nVersion: 1")
	if !layout.ChainIDLast {
		write("\nChain ID: ", account.Chain)
	}
	write("\nNonce: ", m.Nonce, "\nIssued At: ", m.IssuedAt)
	optional("\nExpiration Time: ", m.Expires)
	optional("\nNot Before: ", m.NotBefore)
	optional("\nRequest ID: ", m.RequestID)
	if layout.ChainIDLast {
		write("\nChain ID: ", account.Chain)
	}
	if len(m.Resources) > 0 || layout.BareResources {
		write("\nResources:")
	}
	for _, resource := range m.Resources {
		write("\n- ", resource)
	}
	return text
}

func (m *Message) sizeHint() int {
	const labelsAndTimes = 288
	size := labelsAndTimes + len(m.Domain) + len(m.Issuer) + len(m.Audience) + len(m.Nonce)
	if m.Statement != nil {
		size += len(*m.Statement)
	}
	for _, resource := range m.Resources {
		size += len(resource) + len("\n- ")
	}
	return size
}
