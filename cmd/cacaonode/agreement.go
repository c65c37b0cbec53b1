package main

import (
	"fmt"
	"strings"
)

// signInField is a flag of delegate and revoke that stands for a part of a sign-in's text.
type signInField struct {
	flag   string
	read   func(text string) string
	agrees func(stated, asked string) bool
}

const signInGreeting = " wants you to sign in with your "

var signInFields = []signInField{
	{"domain", statedDomain, func(stated, asked string) bool {
		return strings.EqualFold(strings.TrimPrefix(stated, "https://"), strings.TrimPrefix(asked, "https://"))
	}},
	{"chain-id", statedChainID, func(stated, asked string) bool { return stated == asked || strings.HasSuffix(stated, ":"+asked) }},
	{"statement", statedStatement, func(stated, asked string) bool {
		const recapPreamble = "I further authorize the stated URI to perform the following actions on my behalf:"
		rest, found := strings.CutPrefix(stated, strings.TrimSpace(asked))
		return found && (rest == "" || strings.HasPrefix(strings.TrimSpace(rest), recapPreamble))
	}},
}

// requireAgreement refuses a text that says otherwise than a flag. A UCAN has no such parts to disagree.
func (s *signing) requireAgreement(text string) error {
	for _, field := range signInFields {
		given := s.signInValues[field.flag].given
		if len(given) > 0 && !strings.Contains(text, " ") {
			say("warning: --%s does nothing here, since the token is a UCAN and not a sign-in", field.flag)
			continue
		}
		if len(given) > 1 && s.message == "" {
			given = given[len(given)-1:] // the text was written from the last
		}
		for _, asked := range given {
			if stated := field.read(text); !field.agrees(stated, asked) {
				return fmt.Errorf("--%s is %q, but the sign-in's text says %q; nothing was stored", field.flag, asked, stated)
			}
		}
	}
	return nil
}

func statedDomain(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	domain, _, _ := strings.Cut(line, signInGreeting)
	return domain
}

// cutAtFields splits at the last "URI:" line, since a statement may look like a field.
func cutAtFields(text string) (head, fields string) {
	at := max(strings.LastIndex(text, "\nURI: "), 0)
	return text[:at], text[at:]
}

func statedChainID(text string) string {
	_, fields := cutAtFields(text)
	_, rest, _ := strings.Cut(fields, "\nChain ID: ")
	id, _, _ := strings.Cut(rest, "\n")
	return id
}

func statedStatement(text string) string {
	head, _ := cutAtFields(text)
	_, afterGreeting, _ := strings.Cut(head, "\n")
	_, afterAddress, _ := strings.Cut(afterGreeting, "\n")
	return strings.TrimSpace(afterAddress)
}
