package wire

import (
	"encoding/json"
	"strconv"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/node"
)

// Reach binds the options that say where to look, and which signatures count.
func Reach(o *node.Options) Params {
	return Params{
		"offline": Flag(&o.Offline), "timeout": single(&o.Timeout, node.ParseDuration, time.Duration.String),
		"peer": texts(&o.Peers), "rpc": texts(&o.RPC), "lenient": override(&o.Lenient), "did-key": texts(&o.DIDKeys),
	}
}

// Judging binds Reach and the options that say how to judge.
func Judging(o *node.Options) Params {
	return Reach(o).With(Params{
		"at": optionalTime(&o.At), "skew": optional(&o.Skew, node.ParseDuration, time.Duration.String),
		"root": texts(&o.Roots), "owner": unsentAlias(texts(&o.Roots)),
		"strict": Flag(&o.Strict), "max-staleness": single(&o.MaxStaleness, parsePositiveDuration, time.Duration.String),
	})
}

// Importing binds Judging and the checks that suit any number of tips.
func Importing(o *node.Options) Params {
	return Judging(o).With(Params{"root-domain": texts(&o.RootDomains), "max-age": single(&o.MaxAge, parsePositiveDuration, time.Duration.String)})
}

// Verifying binds Importing and what the tip must say.
func Verifying(o *node.Options) Params {
	return Importing(o).With(Params{"audience": Text(&o.Audience), "domain": Text(&o.Domain), "nonce": Text(&o.Nonce)})
}

// LoggingIn binds what Verifying does, but for another time to judge at and a nonce of the caller's own.
func LoggingIn(o *node.Options) Params {
	params := Verifying(o)
	for _, name := range []string{"at", "skew", "nonce"} {
		delete(params, name)
	}
	return params
}

// Authorizing binds Verifying and a request, whose audience takes the place of the option's.
func Authorizing(r *node.Request, o *node.Options) Params {
	return Verifying(o).With(Params{
		"audience": Text(&r.Audience), "resource": Text(&r.Resource), "ability": Text(&r.Ability),
		"context": {
			parse: func(text string) error {
				r.Context = json.RawMessage(text)
				return nil
			},
			format: func() []string { return Text(new(string(r.Context))).format() },
		},
	})
}

// Exporting binds Reach and a selection.
func Exporting(s *node.Selection, o *node.Options) Params {
	return Reach(o).With(Params{"cid": cids(&s.Tips), "all": Flag(&s.All), "partial": Flag(&s.Partial), "format": Text(&s.Format)})
}

// Converting binds Reach and the form to write.
func Converting(form *node.Form, format *node.Format, o *node.Options) Params {
	return Reach(o).With(Params{"to": Text(form), "format": Text(format)})
}

// Listing binds a query.
func Listing(q *node.Query) Params {
	return Params{
		"issuer": Text(&q.Issuer), "audience": Text(&q.Audience), "resource": Text(&q.Resource),
		"parent": single(&q.Parent, node.ParseCID, cid.Cid.String), "expires-before": optionalTime(&q.ExpiresBefore),
		"limit": single(&q.Limit, parseCount, strconv.Itoa), "cursor": Text(&q.Cursor),
	}
}

// Collecting binds a collection's options.
func Collecting(o *node.CollectOptions) Params {
	return Params{"dry-run": Flag(&o.DryRun), "expired-for": optional(&o.ExpiredFor, node.ParseDuration, time.Duration.String)}
}

// Checking binds whether a check accepts what is lost.
func Checking(acceptLoss *bool) Params { return Params{"accept-loss": Flag(acceptLoss)} }

// Removing binds the tips to remove.
func Removing(tips *[]cid.Cid) Params { return Params{"cid": cids(tips)} }
