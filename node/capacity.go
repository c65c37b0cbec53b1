package node

import (
	"log/slog"
	"slices"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/exchange"
	"github.com/cacaonode/cacaonode/store"
)

// warnOfLimitsPastCapacity only warns, since a token that cannot be stored or sent can still be judged.
func warnOfLimitsPastCapacity(limits config.Limits, logger *slog.Logger) {
	for _, sentence := range slices.Concat(exchange.LimitWarnings(chain.Limits(limits)), store.LimitWarnings(chain.Limits(limits))) {
		logger.Warn(sentence)
	}
}
