package chain

import (
	"context"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain/internal/format/signin"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
)

// Assemble joins a message and its signature into a block: CAIP-74 for a sign-in text, and CAIP-196 for
// a UCAN, whose signature is base64url. The signature is not checked. The error is a [*Problem].
func Assemble(message, signature string, options Options) (Block, error) {
	assemble := assembleUCAN
	if isSignIn(message) {
		assemble = parseSignIn
	}
	block, err := assemble(message, signature, options)
	if err != nil {
		return Block{}, problemOf("", err)
	}
	return block, nil
}

func isSignIn(message string) bool { return strings.Contains(message, " ") }

func assembleUCAN(message, signature string, options Options) (Block, error) {
	data, err := jwtToCAIP196([]byte(message+"."+signature), options.Limits.OrDefaults())
	return newBlock(cid.DagCBOR, data), err
}

// Rehearse returns what would be wrong with a message once it is properly signed. That includes its own
// warnings, such as outliving a parent, since there is still time to mend them. The CID of its own
// problems is empty.
func Rehearse(ctx context.Context, source Source, message string, options Options) ([]Problem, error) {
	placeholder := base64.RawURLEncoding.EncodeToString(make([]byte, 64))
	if _, account, err := siwx.Parse(message); err == nil {
		placeholder = signin.Placeholder(account.Namespace)
	}
	block, err := Assemble(message, placeholder, Options{Limits: options.Limits})
	if err != nil {
		return nil, err
	}
	t, err := Decode(block, options.Limits)
	if err != nil {
		return nil, err
	}
	c := newChain(block.CID, options)
	c.record(ctx, c.entries[0], block, t, t.model.Flaw)
	if err := c.load(ctx, source, everyEntry); err != nil {
		return nil, err
	}
	verdict, err := c.Verify(ctx, options)
	if err != nil {
		return nil, err
	}
	problems := append(verdict.Problems, slices.DeleteFunc(verdict.Warnings, func(p Problem) bool {
		return p.CID != verdict.CID && (p.Code != UnusedProof || !slices.Contains(verdict.Tokens[0].Proofs, p.CID))
	})...)
	for i := range problems {
		if problems[i].CID == verdict.CID {
			problems[i].CID = ""
		}
	}
	return problems, nil
}
