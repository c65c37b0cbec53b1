package revocation

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/ipfs/go-cid"
	"golang.org/x/time/rate"
)

// LargestBundle is what one message carries, as base64 within JSON.
const LargestBundle = largestMessage/4*3 - 1<<10

var (
	errBundleTooLarge = fmt.Errorf("a revocation's proof has more than the %d bytes that can be sent; limits.chain_bytes is raised past that", LargestBundle)
	errAnswerTooLarge = fmt.Errorf("its message is past the %d MiB taken from a peer in network.peers, or the %d MiB from any other; its limits.chain_bytes may be raised past that",
		largestMessage>>20, largestStrangerAnswer>>20)
)

// sendableBundles treats a bundle that no message can carry as lost. The peer then keeps that one pending
// and gets the others, where it would have reset the stream.
type sendableBundles struct {
	Ledger
	logger  *slog.Logger
	warning *rate.Sometimes
}

func newSendableBundles(ledger Ledger, logger *slog.Logger) sendableBundles {
	return sendableBundles{ledger, logger, &rate.Sometimes{Interval: time.Minute}}
}

func (s sendableBundles) Bundle(ctx context.Context, revocation cid.Cid) ([]byte, error) {
	bundle, err := s.Ledger.Bundle(ctx, revocation)
	if len(bundle) <= LargestBundle {
		return bundle, err
	}
	s.warning.Do(func() {
		s.logger.Warn("a revocation cannot be passed on", "cid", revocation, "bytes", len(bundle), "error", errBundleTooLarge)
	})
	return nil, errBundleTooLarge
}
