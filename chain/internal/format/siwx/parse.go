package siwx

import (
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/did"
	"github.com/cacaonode/cacaonode/chain/internal/fault"
)

// Parse reads a sign-in text in any layout. Its error says which line is wrong and what was expected.
func Parse(text string) (Message, did.Account, error) {
	p := newParser(text)
	var m Message
	var account did.Account
	m.Domain, account.Namespace = p.greeting()
	account.Address = p.address(account.Namespace)
	m.Statement = p.statement()
	m.Audience = p.required("URI: ")
	p.exactly("Version: 1")
	chain := p.optional("Chain ID: ")
	if chain == nil && !p.comesLater("Chain ID: ") {
		p.expected(`"Chain ID: …"`)
	}
	m.Nonce = p.required("Nonce: ")
	m.IssuedAt = *p.time(new(p.required("Issued At: ")))
	m.Expires = p.time(p.optional("Expiration Time: "))
	m.NotBefore = p.time(p.optional("Not Before: "))
	m.RequestID = p.optional("Request ID: ")
	if chain == nil {
		chain = new(p.required("Chain ID: "))
	}
	m.Resources = p.resources()
	account.Chain = *chain
	m.Issuer = account.String()
	return m, account, p.err
}

// parser walks the lines and keeps the first fault.
type parser struct {
	lines []string
	next  int
	err   error
}

func newParser(text string) parser {
	p := parser{lines: strings.Split(text, "\n")}
	if at := strings.IndexByte(text, '\r'); at >= 0 {
		p.next = strings.Count(text[:at], "\n")
		p.expected("a line that ends in LF alone, without CR")
	}
	return p
}

func (p *parser) peek(ahead int) (line string, ok bool) {
	if p.err != nil || p.next+ahead >= len(p.lines) {
		return "", false
	}
	return p.lines[p.next+ahead], true
}

func (p *parser) expected(what string) {
	if p.err != nil {
		return
	}
	found := "the end of the text"
	if line, ok := p.peek(0); ok {
		found = fault.Quote(line)
	}
	p.err = fault.Malformed.Errorf("line %d of the sign-in text: expected %s, found %s", p.next+1, what, found)
}

func (p *parser) greeting() (domain, namespace string) {
	line, _ := p.peek(0)
	for namespace, network := range networks {
		if domain, ok := strings.CutSuffix(line, greeting+network+greetingEnd); ok && domain != "" {
			p.next++
			return domain, namespace
		}
	}
	p.expected(`"{domain}` + greeting + `{Ethereum|Solana|Tezos|Stacks}` + greetingEnd + `"`)
	return "", ""
}

func (p *parser) address(namespace string) string {
	line, _ := p.peek(0)
	account := did.Account{Namespace: namespace, Chain: "1", Address: line}
	if line == "" || strings.ContainsAny(line, ": ") || namespace == "eip155" && !account.IsEthereum() {
		p.expected("the " + networks[namespace] + " address")
	}
	p.next++
	return line
}

func (p *parser) statement() *string {
	p.blank()
	first, _ := p.peek(0)
	second, hasSecond := p.peek(1)
	switch {
	case hasSecond && second == "":
		p.next += 2
		return &first
	case first == "":
		p.next++
	case !strings.HasPrefix(first, "URI: "):
		p.next++
		p.expected("a blank line after the statement")
	}
	return nil
}

func (p *parser) blank() {
	if line, ok := p.peek(0); !ok || line != "" {
		p.expected("a blank line")
	}
	p.next++
}

func (p *parser) exactly(want string) {
	if line, _ := p.peek(0); line != want {
		p.expected(fault.Quote(want))
	}
	p.next++
}

func (p *parser) optional(label string) *string {
	line, _ := p.peek(0)
	text, ok := strings.CutPrefix(line, label)
	if !ok {
		return nil
	}
	p.next++
	return &text
}

func (p *parser) required(label string) string {
	if line, _ := p.peek(0); line != label {
		if text := p.optional(label); text != nil {
			return *text
		}
	}
	p.expected(`"` + label + `…"`)
	return ""
}

func (p *parser) comesLater(label string) bool {
	for ahead := 0; ; ahead++ {
		if line, ok := p.peek(ahead); !ok || strings.HasPrefix(line, label) {
			return ok
		}
	}
}

// time checks the line just read, if there was one.
func (p *parser) time(text *string) *string {
	if text != nil && p.err == nil {
		if _, err := ParseTime(*text); err != nil {
			p.next--
			p.expected("an RFC 3339 time, such as 2026-01-31T09:00:00Z")
		}
	}
	return text
}

func (p *parser) resources() []string {
	line, more := p.peek(0)
	if !more {
		return nil
	}
	if line != "Resources:" {
		p.expected(`the end of the text, or "Expiration Time", "Not Before", "Request ID" and "Resources:" in that order`)
	}
	resources := []string{}
	for p.next++; p.err == nil && p.next < len(p.lines); {
		if resource := p.optional("- "); resource != nil {
			resources = append(resources, *resource)
		} else {
			p.expected(`"- " and a resource, or the end of the text`)
		}
	}
	return resources
}
