package exchange

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/ipfs/go-cid"
	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/time/rate"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/internal/revocation"
)

// largestBlock leaves room in a bitswap message for the 16 KiB of other answers that boxo may pack before
// a block, and for their framing.
const largestBlock = network.MessageSizeMax - 64<<10

var errBlockTooLarge = errors.New("the block is too large for bitswap")

// LimitWarnings returns a sentence for each way in which limits admit what cannot be sent to a peer.
func LimitWarnings(limits chain.Limits) (warnings []string) {
	limits = limits.OrDefaults()
	if limits.Block > largestBlock {
		warnings = append(warnings, fmt.Sprintf(
			"limits.block is %d, but bitswap carries no block of more than %d bytes, so peers cannot fetch such a token", limits.Block, largestBlock))
	}
	const framing = 40 // of a block in a CAR
	chainBytes := min(limits.ChainBytes, revocation.LargestBundle)
	// A bundle is a chain and its revocation. Tokens are larger than their framing, which bounds their number.
	if chainBytes+min(limits.Block, largestBlock)+framing*min(limits.Tokens, chainBytes/framing) > revocation.LargestBundle {
		warnings = append(warnings, fmt.Sprintf(
			"limits.chain_bytes is %d and limits.tokens is %d, but a revocation whose proof has more than %d bytes cannot be sent, and stays pending at peers",
			limits.ChainBytes, limits.Tokens, revocation.LargestBundle))
	}
	return warnings
}

// sendableBlocks denies having a block that no message can carry. The receiver would reset the stream, lose
// the other blocks on it, and wait for all of them.
type sendableBlocks struct {
	Holder
	logger  *slog.Logger
	warning *rate.Sometimes
}

func newSendableBlocks(holder Holder, logger *slog.Logger) sendableBlocks {
	return sendableBlocks{holder, logger, &rate.Sometimes{Interval: time.Minute}}
}

func (s sendableBlocks) Get(ctx context.Context, c cid.Cid) ([]byte, error) {
	data, err := s.Holder.Get(ctx, c)
	if len(data) <= largestBlock {
		return data, err
	}
	s.warning.Do(func() {
		s.logger.Warn("a peer wants a block that is too large for bitswap, and is told that it is not here; limits.block is raised past what can be sent",
			"cid", c, "bytes", len(data), "largest", largestBlock)
	})
	return nil, errBlockTooLarge
}

func (s sendableBlocks) Has(ctx context.Context, c cid.Cid) (bool, error) {
	if held, err := s.Holder.Has(ctx, c); !held {
		return false, err
	}
	_, err := s.Get(ctx, c)
	return !errors.Is(err, errBlockTooLarge), nil
}
