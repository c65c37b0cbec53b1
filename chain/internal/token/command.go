package token

import (
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/policy"
	"github.com/cacaonode/cacaonode/chain/internal/safepath"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Role is what a token does with its command.
type Role uint8

// The roles. A revocation states its target as a grant, as one of any other format does.
const (
	Delegation Role = iota
	Invocation
	Revocation
)

// Command is what a UCAN 1.0 token delegates or invokes. Such a token neither rests on one without a
// Command, nor supports one. Its Grants are only for show.
type Command struct {
	Role    Role
	Subject string // empty for a powerline, which takes its parent's
	Path    string
	// Terms decodes a delegation's policy or an invocation's arguments. A tree takes many times its
	// block's memory, so none is kept.
	Terms func() (policy.Policy, value.Value)
	// HasTerms is false if they are empty.
	HasTerms bool
	// TermsCost is what a call of Terms is charged.
	TermsCost int
}

// IsCommand reports whether text is "/", or segments in lower case that each follow a slash.
func IsCommand(text string) bool {
	return text == "/" || strings.HasPrefix(text, "/") && !strings.HasSuffix(text, "/") && !strings.Contains(text, "//") && strings.ToLower(text) == text
}

// Covers reports whether a command is this one, or one below it. A service may map commands to paths, so the
// rest must be safe by rule 8. Only "/" has nothing outside it to lead to.
func (c *Command) Covers(path string) bool {
	rest, hasPrefix := strings.CutPrefix(path, c.Path)
	if !hasPrefix {
		return false
	}
	if rest == "" || c.Path == "/" {
		return true
	}
	return rest[0] == '/' && safepath.IsSafe(rest)
}
