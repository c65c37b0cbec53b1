package node

import (
	"context"
	"errors"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/node/internal/caller"
)

// waitingContracts asks an endpoint only with the caller's leave to wait.
type waitingContracts struct{ chain.Contracts }

func (w waitingContracts) Call(ctx context.Context, chainID string, to *[20]byte, data []byte) ([]byte, error) {
	if err := caller.Of(ctx).MayWait(); err != nil {
		return nil, err
	}
	return w.Contracts.Call(ctx, chainID, to, data)
}

// checkNothingUnasked fails a call that was kept from asking, or from hearing the answer. A question left
// out could have been the one that showed a revocation.
func checkNothingUnasked(ctx context.Context) error {
	if err := ctx.Err(); errors.Is(err, context.Canceled) {
		return err
	}
	return caller.Of(ctx).WaitRefusal()
}
