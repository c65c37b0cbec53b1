package chain

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/cacaonode/cacaonode/chain/internal/token"
	"github.com/cacaonode/cacaonode/chain/internal/value"
)

// Request is something that an audience wants to do.
type Request struct {
	// Audience is who asks. A chain is no secret, so the caller must have authenticated it.
	Audience          string
	Resource, Ability string
	// Context is a JSON object that must repeat each field of one caveat. Empty means {}. For UCAN 1.0 it
	// is the arguments, as dag-json.
	Context json.RawMessage
}

// Validate says why r cannot be asked, or returns nil.
func (r Request) Validate(limits Limits) error {
	_, err := r.grant(limits.OrDefaults())
	return err
}

func (r Request) grant(limits Limits) (*token.Grant, error) {
	if r.Audience == "" || r.Resource == "" || r.Ability == "" {
		return nil, errors.New("a request needs an audience, a resource and an ability")
	}
	grant := &token.Grant{Resource: r.Resource, Ability: r.Ability, Caveats: token.Unrestricted}
	if len(r.Context) > 0 {
		fields, err := value.DecodeJSON(r.Context, limits.Nesting)
		if err != nil {
			return nil, fmt.Errorf("the context: %w", err)
		}
		if fields.Kind != value.Map {
			return nil, fmt.Errorf("the context is %s; expected a JSON object", fields.Kind)
		}
		grant.Caveats = []token.Caveat{token.NewCaveat(fields)}
	}
	return grant, limits.forToken().CheckGrants([]token.Grant{*grant})
}

func (r Request) asCommand(limits Limits) *commandRequest {
	args := value.Value{Kind: value.Map}
	if len(r.Context) > 0 {
		args, _ = value.DecodeJSON(r.Context, limits.Nesting) // Authorize refuses one that does not decode
	}
	return &commandRequest{Principal(ExpandAddress(r.Resource)), r.Ability, value.FromDagJSON(args)}
}

// Authorize judges one request (rule 18). Unlike Verify, it trusts no root unless its issuer is known
// to own the resource. The verdict's one grant is the request, with the path that allowed it.
func (c *Chain) Authorize(ctx context.Context, request Request, options Options) (*Verdict, error) {
	grant, err := request.grant(options.Limits.OrDefaults())
	if err != nil {
		return nil, err
	}
	options.Audience = request.Audience
	j := c.newJudge(ctx, options)
	j.authorizing = true
	return j.report(func(tip *entry) *outcome {
		if tip.command() != nil {
			j.charge(contextCost * len(request.Context))
			o := j.judgeCommand(tip, request.asCommand(options.Limits.OrDefaults()))
			j.expect(o, tip)
			return o
		}
		o := &outcome{at: tip}
		o.add(j.checkToken(tip))
		j.expect(o, tip)
		if tip.mayBeAuthentic() {
			j.supportRequest(o, claim{grant, &grant.Caveats[0]})
		}
		return o
	})
}

func (j *judge) supportRequest(o *outcome, need claim) {
	tip, best := o.at, choice{outcome: &outcome{}}
	j.covers(tip, need, j.ownership(need.grant.Resource), func(above supportKey) bool {
		path := j.support(above)
		return !best.offer(path, path)
	})
	if !best.tried {
		o.faultf(NotGranted, tip, "does not grant %s: %s", need, describeClosest(need, []*entry{tip}))
		return
	}
	o.add(best.outcome)
	o.parts = []*outcome{best.next}
	j.trace(0, need.grant, need.caveat, best.next)
}
