package api

import (
	"context"
	"sync"

	"github.com/cacaonode/cacaonode/node/internal/budget"
	"github.com/cacaonode/cacaonode/node/internal/caller"
)

// visit is one request: who sent it, and what it holds. It is the node's [caller.Caller].
type visit struct {
	server     *Server
	response   response
	client     string
	credential *credential
	isRestore  bool
	// decodesBetweenWaits is true of a JSON body, whose inputs are decoded one by one, between waits.
	decodesBetweenWaits bool

	mutex       sync.Mutex
	slot        slotPool      // the one that it has a slot of, or nil
	decoding    *budget.Claim // while it has room for decoding
	waitRefusal error
}

// visitOf is for the handlers of routes that take a slot.
func visitOf(ctx context.Context) *visit { return caller.Of(ctx).(*visit) }

// isCommand is true of a command in the repo, which must work as it would without a daemon.
func (v *visit) isCommand() bool { return v.credential == repoAccess }

func (v *visit) MayRestore() error {
	err := v.require(adminScope, "restoring a backup")
	v.isRestore = err == nil
	return err
}
