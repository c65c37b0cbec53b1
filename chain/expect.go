package chain

import (
	"slices"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
)

// expect holds the tip to what the caller said that it should be.
func (j *judge) expect(o *outcome, tip *entry) {
	if !tip.mayBeAuthentic() {
		return
	}
	t := tip.token
	if j.Audience != "" && Principal(ExpandAddress(j.Audience)) != t.audience {
		o.faultf(PrincipalMismatch, tip, "addressed to %s, not to %s", addressee(t), fault.Quote(j.Audience))
	}
	if j.Domain != "" {
		expectDomain(o, tip, []string{j.Domain})
	}
	if j.Nonce != "" && j.Nonce != t.model.Nonce {
		o.faultf(UnexpectedValue, tip, "the nonce is %s, not %s", fault.Quote(t.model.Nonce), fault.Quote(j.Nonce))
	}
	if j.MaxAge != 0 {
		j.expectAge(o, tip)
	}
}

func (j *judge) expectAge(o *outcome, tip *entry) {
	switch issued := tip.token.model.IssuedAt; {
	case issued == nil:
		o.faultf(Expired, tip, "does not say when it was issued, so it may be older than %s", j.MaxAge)
	case issued.After(j.At.Add(j.Skew)):
		o.faultf(Expired, tip, "says that it was issued %s later, at %s, so its age is not known", formatDuration(issued.Sub(j.At)), formatTime(issued))
	case issued.Before(j.At.Add(-j.MaxAge)):
		o.faultf(Expired, tip, "was issued %s earlier, at %s; the greatest age allowed is %s", formatDuration(j.At.Sub(*issued)), formatTime(issued), j.MaxAge)
	}
}

// expectDomain holds a sign-in to one of the caller's sites.
func expectDomain(o *outcome, e *entry, domains []string) {
	t := e.token.model
	site := siwx.Site(t.Domain)
	if t.Domain == "" || !slices.ContainsFunc(domains, func(domain string) bool { return siwx.Site(domain) == site }) {
		o.faultf(UnexpectedValue, e, "the domain is %s, not %s", fault.Quote(t.Domain), fault.Quote(strings.Join(domains, " or ")))
	} else if t.CheckSite != nil {
		if err := t.CheckSite(site); err != nil {
			o.faultf(UnexpectedValue, e, "%s", err)
		}
	}
}

func (e *entry) isSignIn() bool { return e.token.model.Domain != "" }

// expectSignIn applies RootDomains where a path ends, at e.
func (j *judge) expectSignIn(o *outcome, e *entry, passedSignIn bool) {
	if len(j.RootDomains) > 0 && !passedSignIn && !e.isSignIn() {
		o.faultf(UnexpectedValue, e, "ends a path that has no sign-in, but one for %s is expected",
			fault.Quote(strings.Join(j.RootDomains, " or ")))
	}
}
