package node

import (
	"context"
	"errors"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/node/internal/caller"
)

// permittedContracts asks an endpoint only if the caller may wait.
type permittedContracts struct{ chain.Contracts }

func (w permittedContracts) Call(ctx context.Context, chainID string, to *[20]byte, data []byte) ([]byte, error) {
	if err := caller.Of(ctx).MayWait(); err != nil {
		return nil, err
	}
	return w.Contracts.Call(ctx, chainID, to, data)
}

// checkNotCutShort fails a call that was kept from asking, or from hearing the answer. A question left
// out could have been the one that showed a revocation.
func checkNotCutShort(ctx context.Context) error {
	if err := ctx.Err(); errors.Is(err, context.Canceled) {
		return err
	}
	return caller.Of(ctx).WaitRefusal()
}
