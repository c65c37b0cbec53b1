package node

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
	"github.com/cacaonode/cacaonode/store"
)

// backUp writes the whole store.
func (n *Node) backUp(ctx context.Context, w io.Writer, selection Selection) error {
	return n.store.Backup(ctx, func(all store.Contents) error {
		pending := cid.NewSet()
		for _, effect := range all.Pending {
			pending.Add(effect.By)
		}
		exported := Exported{Counts: Counts{
			Tokens: all.Tokens, Tips: int64(len(all.Roots)), Revocations: all.Revocations, Pending: int64(pending.Len()),
		}}
		if len(all.Unproven) > 0 {
			exported.Warning = fmt.Sprintf("a backup cannot keep the effect of the revocation %s, "+
				"or of any other that `cacaonode check` lists as lost", all.Unproven[0])
			if !selection.Partial {
				return &Problem{
					Code: chain.MissingProof, CID: all.Unproven[0].String(),
					Message: exported.Warning + "; import them again, or pass --partial for a backup without them",
				}
			}
		}
		if err := selection.announce(exported); err != nil {
			return err
		}
		listing := bundle.Listing{Tips: all.Roots, Others: all.Others, Pending: all.Pending}
		return listing.Write(w, selection.Format, all.Blocks)
	})
}

// MayHoldTokens is for a file that is about to be replaced. It is false only of a backup of an empty store, and of a
// few bytes that are no presentation. A large file that cannot be read may be a damaged backup.
func MayHoldTokens(file io.Reader) (bool, error) {
	const largestEmpty = 512 // in any format, a backup of an empty store is about half of this
	data, err := io.ReadAll(io.LimitReader(file, largestEmpty+1))
	if err != nil || len(data) > largestEmpty {
		return true, err
	}
	p, err := bundle.Read(bytes.NewReader(data), chain.Options{})
	if err != nil {
		return false, nil //nolint:nilerr // That is the answer: it is no presentation.
	}
	others, _ := p.Backup()
	holds := slices.ContainsFunc(p.Roots(), cid.Cid.Defined) || len(others) > 0 || len(p.Pending()) > 0
	return holds, p.Close()
}
