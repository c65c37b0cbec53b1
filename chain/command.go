package chain

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/policy"
	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// The command*.go files apply the rules of UCAN 1.0 (20 to 24, in docs/ucan1.md). There, a chain is one line
// of delegations from a subject to the tip.

// command is nil unless the token decodes, and is a delegation or an invocation of a command.
func (e *entry) command() *token.Command {
	if e.token == nil || e.token.model.Command == nil || e.token.model.Command.Role == token.Revocation {
		return nil
	}
	return e.token.model.Command
}

func (e *entry) isDelegation() bool {
	return e.command() != nil && e.command().Role == token.Delegation
}

func (e *entry) isRoot() bool { return e.isDelegation() && e.token.subject == e.token.issuer }

// refuseMixedProofs puts a stand-in for each proof that mixes UCAN 1.0 with another format or is no
// delegation, so that no rule meets a token that it does not know. The token stays, as it may be a revocation's target.
func (c *Chain) refuseMixedProofs() {
	var standIns map[*entry]*entry
	for _, child := range c.entries {
		for i, parent := range child.proofs {
			if parent.token == nil || child.token.model.Command == nil && parent.token.model.Command == nil || child.command() != nil && parent.isDelegation() {
				continue
			}
			if standIns == nil {
				standIns = map[*entry]*entry{}
			}
			if standIns[parent] == nil {
				standIns[parent] = &entry{cid: parent.cid, name: parent.name, index: len(c.entries), block: parent.block, found: true, flaw: &Problem{
					Unsupported, parent.name, "a " + parent.token.Format + " token cannot be a proof here: in UCAN 1.0 only a delegation is, and only of an invocation",
				}}
				c.entries = append(c.entries, standIns[parent])
			}
			child.proofs[i] = standIns[parent]
		}
	}
}

// commandRequest is what Authorize asks, with the context as arguments.
type commandRequest struct {
	subject, path string
	args          value.Value
}

// judgeCommand judges a tip and, if there is one, a request.
func (j *judge) judgeCommand(tip *entry, request *commandRequest) *outcome {
	o := &outcome{at: tip}
	if o.add(j.checkToken(tip)); !tip.isAuthentic() {
		return o
	}
	line, isWhole := j.lineAbove(o, request)
	for _, e := range line {
		o.add(j.checkToken(e))
	}
	subject := tip.token.subject
	if isWhole = isWhole && !slices.ContainsFunc(line, func(e *entry) bool { return !e.isAuthentic() }); isWhole {
		line = append(line, tip)
		subject, isWhole = cmp.Or(subject, line[0].token.subject), j.checkLine(o, line)
	}
	grantsRequest := request != nil && j.checkRequest(o, request, subject)
	if isWhole && !j.ignoresTime {
		if !tip.isDelegation() {
			j.checkPolicies(o, line[:len(line)-1], j.argsOf(tip))
		} else if grantsRequest {
			j.checkPolicies(o, line, request.args)
		}
	}
	if !isWhole {
		line = nil
	}
	j.traceLine(o, line, request)
	return o
}

// lineAbove returns the tip's delegations, root first.
func (j *judge) lineAbove(o *outcome, request *commandRequest) (line []*entry, isWhole bool) {
	tip := o.at
	if !tip.isDelegation() {
		for _, listed := range tip.token.model.Proofs { // which may name one twice
			line = append(line, tip.proofs[slices.Index(tip.token.Proofs, listed)])
		}
		if len(line) > 0 && !line[0].isRoot() && line[len(line)-1].isRoot() {
			slices.Reverse(line)
		}
		return line, true
	}
	if tip.isRoot() {
		return nil, true
	}
	line = j.findLine(tip, request)
	isWhole = line != nil
	j.links = j.chain.linksWith(line)
	if !isWhole && j.chain.searchLimit != nil {
		o.fault(*problemOf(tip.name, j.chain.searchLimit))
		j.lacksLine = true
	} else if !isWhole {
		o.faultf(MissingProof, tip, "no line of delegations was found from %s to its issuer, %s, that covers %s",
			cmp.Or(tip.command().Subject, "a subject"), tip.token.Issuer, fault.Quote(tip.command().Path))
	}
	return line, isWhole
}

// checkLine applies rule 21 to a line that ends in the tip. It stops at the first step that fails.
func (j *judge) checkLine(o *outcome, line []*entry) bool {
	root, before := line[0], len(o.problems)
	if root.token.subject != root.token.issuer {
		o.faultf(UntrustedRoot, root, "begins the chain, but its issuer, %s, is not its subject, %s", root.token.Issuer, cmp.Or(root.command().Subject, "which is null"))
		return false
	}
	if !j.isByAllowedOwner(root) {
		o.faultf(UntrustedRoot, root, "its subject, %s, is not among the given owners", root.token.Issuer)
		return false
	}
	for i, e := range line[1:] {
		if parent := line[i]; parent.token.audience != e.token.issuer {
			o.faultf(PrincipalMismatch, e, "issued by %s, but the delegation before it, %s, is addressed to %s", e.token.Issuer, parent.name, addressee(parent.token))
		}
	}
	for i := 1; i < len(line) && len(o.problems) == before; i++ {
		if e, parent := line[i], line[i-1]; e.token.subject != "" && e.token.subject != root.token.subject {
			o.faultf(Escalation, e, "its subject is %s, but the chain's is %s", e.command().Subject, root.command().Subject)
		} else if !parent.command().Covers(e.command().Path) {
			o.faultf(Escalation, e, "its command is %s, but the delegation before it, %s, gives only %s", fault.Quote(e.command().Path), parent.name, fault.Quote(parent.command().Path))
		}
	}
	isSound := len(o.problems) == before
	j.expectSignIn(o, root, false)
	return isSound
}

// checkRequest applies rule 24, apart from the policies. subject is empty if it is not known.
func (j *judge) checkRequest(o *outcome, request *commandRequest, subject string) bool {
	switch tip, command := o.at, o.at.command(); {
	case subject != "" && subject != request.subject:
		o.faultf(NotGranted, tip, "its subject is %s, not %s", subject, fault.Quote(request.subject))
	case !token.IsCommand(request.path):
		o.faultf(NotGranted, tip, "grants commands, such as %s, and %s is none", fault.Quote(command.Path), fault.Quote(request.path))
	case !command.Covers(request.path) || !tip.isDelegation() && command.Path != request.path:
		o.faultf(NotGranted, tip, "its command is %s, not %s", fault.Quote(command.Path), fault.Quote(request.path))
	case value.IsAmbiguousInDagJSON(request.args):
		o.faultf(NotGranted, tip, "the context has a link that is too long to compare")
	case !tip.isDelegation() && !policy.Equal(j.argsOf(tip), request.args, j.charge):
		o.faultf(NotGranted, tip, "its arguments are not the same as the context")
	default:
		return true
	}
	return false
}

func (j *judge) termsOf(e *entry) (policy.Policy, value.Value) {
	if !e.command().HasTerms || !j.charge(e.command().TermsCost) {
		return nil, value.Value{Kind: value.Map}
	}
	return e.command().Terms()
}

func (j *judge) argsOf(invocation *entry) value.Value {
	_, args := j.termsOf(invocation)
	return args
}

// unmetStatements remembers its answer by entry alone, since a verdict has only one set of arguments.
func (j *judge) unmetStatements(e *entry, args value.Value) []int {
	unmet, isKnown := j.unmetByEntry[e]
	if !isKnown && e.command().HasTerms {
		statements, _ := j.termsOf(e)
		var names *policy.Names
		if j.ContextHasNames {
			names = &namesInPaths
		}
		unmet = statements.Unmet(args, names, j.charge)
		if j.unmetByEntry == nil {
			j.unmetByEntry = map[*entry][]int{}
		}
		j.unmetByEntry[e] = unmet
	}
	return unmet
}

// quotingCost is what a byte of a policy is charged when a statement is quoted from it.
const quotingCost = 4

func (j *judge) checkPolicies(o *outcome, delegations []*entry, args value.Value) {
	isCopied := false // verdicts share the chain's links, so copy them before writing
	for _, e := range delegations {
		unmet := j.unmetStatements(e, args)
		if unmet == nil || !j.charge(quotingCost*e.token.size()) {
			continue
		}
		var caveat struct{ Policy []json.RawMessage }
		_ = json.Unmarshal(e.token.Grants[0].Caveats[0], &caveat) // it was written from the same statements
		const longest = 300
		statement := string(caveat.Policy[unmet[0]])
		o.faultf(PolicyFailed, e, "the arguments do not meet statement %d of its policy: %.*s", unmet[0]+1, longest, statement)
		if !isCopied {
			j.links, isCopied = slices.Clone(j.links), true
		}
		j.links[slices.IndexFunc(j.links, func(l Link) bool { return l.CID == e.name })].FailedStatements = unmet
	}
}

// traceLine gives the verdict its one grant, and the line to take its window from. A line that is not sound is nil.
func (j *judge) traceLine(o *outcome, line []*entry, request *commandRequest) {
	traced := TracedGrant{Grant: o.at.token.Grants[0], Path: make([]string, 0, len(line))}
	var policies []string
	policyBytes := 0
	for step, i := o, len(line)-1; i >= 0; i-- {
		traced.Root, traced.Resource, traced.Path = line[0].token.Issuer, line[0].command().Subject, append(traced.Path, line[i].name)
		if o.at.isDelegation() && line[i].command().HasTerms {
			caveat := line[i].token.model.Grants[0].Caveats[0].JSON
			policies = append(policies, caveat[len(policyOpening):len(caveat)-len(policyEnding)])
			policyBytes += len(caveat)
		}
		if i > 0 {
			step.next = &outcome{at: line[i-1]}
			step = step.next
		}
	}
	if request != nil {
		traced.Grant = Grant{request.subject, request.path, []json.RawMessage{json.RawMessage(value.DagJSON.Text(request.args))}}
	} else if policyBytes > j.grantBytesLeft {
		j.grantBytesLeft = -1
		return
	} else if policies != nil { // all of them bind the tip's audience
		traced.Caveats = []json.RawMessage{json.RawMessage(policyOpening + strings.Join(policies, ",") + policyEnding)}
	}
	j.grants, j.grantBytesLeft = []TracedGrant{traced}, j.grantBytesLeft-len(traced.Caveats[0])
}

const policyOpening, policyEnding = `{"policy":[`, `]}`
