package revocation

import (
	"bytes"
	"context"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
)

// readBundle opens a bundle in place, so there is nothing to close. It returns nil for anything else,
// such as gzip that unpacks to more than was sent.
func readBundle(data []byte) *bundle.Presentation {
	p, err := bundle.Read(bytes.NewReader(data), chain.Options{Limits: chain.Limits{Block: largestMessage, Input: len(data)}})
	if err != nil || len(p.Roots()) != 1 || p.IsReference() {
		return nil
	}
	return p
}

// PossibleEffects returns what a bundle would revoke if it held.
func PossibleEffects(data []byte) (effects []chain.Revocation) {
	if p := readBundle(data); p != nil {
		effects, _ = chain.PossibleEffects(context.Background(), p, p.Roots()[0], chain.Limits{Block: largestMessage}) // memory does not fail
	}
	return effects
}

// fetch hands the bundles that the peer can send to take, some at a time.
func (r *remote) fetch(ctx context.Context, revocations []cid.Cid, take func([]cid.Cid, [][]byte)) error {
	if len(revocations) == 0 {
		return nil
	}
	var got []cid.Cid
	var bundles [][]byte
	size := 0
	flush := func() {
		if len(got) > 0 {
			take(got, bundles)
		}
		got, bundles, size = nil, nil, 0
	}
	next := func(bundle []byte) {
		if size += len(bundle); len(bundle) > 0 {
			got, bundles = append(got, revocations[0]), append(bundles, bundle)
		}
		if revocations = revocations[1:]; size > bundleBytes {
			flush()
		}
	}
	defer flush()
	if r.DialectOf(r.id) != Digests {
		w, err := r.open(ctx, LogProtocol)
		if err != nil {
			return err
		}
		defer w.close()
		questions := make([]question, len(revocations))
		for i := range questions {
			questions[i].Get = &revocations[i]
		}
		return w.askEach(questions, func(a answer) { next(a.Bundle) })
	}
	for len(revocations) > 0 {
		a, err := r.ask(ctx, DigestProtocol, question{Bundles: revocations})
		if err != nil || len(a.Bundles) == 0 || len(a.Bundles) > len(revocations) {
			return orMalformed(err)
		}
		for _, bundle := range a.Bundles {
			next(bundle)
		}
	}
	return nil
}
