// Package bundle reads and writes presentations: a token with its parents, in any form that people
// pass around. It links neither libp2p nor a database.
//
// Start with [Read]. A [Presentation] is a [chain.Source], so its tips can be verified at once.
package bundle

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// ErrUnreadable matches every error that is the input's fault: a damaged CAR, or no presentation at all.
var ErrUnreadable = errors.New("the input cannot be read")

type unreadableError string

func (e unreadableError) Error() string      { return string(e) }
func (unreadableError) Is(target error) bool { return target == ErrUnreadable }

func unreadable(format string, args ...any) error {
	return unreadableError(fmt.Sprintf(format, args...))
}

// Presentation is an input that was read whole and found undamaged. It is safe for concurrent use.
type Presentation struct {
	tips, others []cid.Cid
	isBackup     bool
	pending      []chain.Revocation // of a backup
	single       *chain.Block       // the token of an input that is not a CAR
	car          *carIndex
	input        *Input
	unpacked     int64

	items   []item                        // of a container, until they are joined
	holders map[fingerprint]*Presentation // the item that has each block, once they are
	// oversizeTips has what stands behind the failed items that were too large.
	oversizeTips map[cid.Cid]oversizeTip

	delegations delegationIndex
	revocations foundRevocations
}

// Read takes a CAR, a bare block, a CID, a JWT, a UCAN 1.0 container or any JSON form of a token, in binary or as text, and
// tells them apart by content. A binary CAR may be of any size: it is checked in one pass and then
// read in place, so keep r open until [Presentation.Close]. Of options it uses Limits and Contracts.
//
// An input that is plainly a token but cannot become a block, such as a sign-in text with a wrong line,
// is no error. Its one tip is [cid.Undef], and verifying that tip gives the problem.
//
// An input may be gzip, and may hold many: a JSON list, one to a line, or a multipart form. The tips are
// then every item's in order, so verify them all. An item that cannot be read is a tip too, under a
// CID that names no token, and verifying it says which item it was.
func Read(r io.Reader, options chain.Options) (*Presentation, error) {
	input, err := Spool(r)
	if err != nil {
		return nil, err
	}
	options.Limits = options.Limits.OrDefaults()
	reader := newReader(input, options)
	p, err := reader.read(input)
	if problem, ok := errors.AsType[*chain.Problem](err); ok {
		p, err = presentationOf(chain.Block{Problem: problem}), nil
	}
	if err != nil {
		return nil, errors.Join(err, input.Close())
	}
	if p.items != nil {
		p = join(p.items, options)
	}
	p.input, p.unpacked, p.delegations.limits = input, reader.unpacked, options.Limits
	return p, nil
}

func presentationOf(block chain.Block) *Presentation {
	return &Presentation{tips: []cid.Cid{block.CID}, single: &block}
}

// Size is how many bytes the input had, once unpacked.
func (p *Presentation) Size() int64 { return max(p.input.Size(), p.unpacked) }

// Roots returns the tips, each once for every item that names it. Only a backup of an empty store has none.
func (p *Presentation) Roots() []cid.Cid { return p.tips }

// Backup reports whether the presentation came from [WriteBackup], and returns the tokens that it
// lists besides its tips.
func (p *Presentation) Backup() (others []cid.Cid, ok bool) { return p.others, p.isBackup }

// IsReference reports whether the input was only CIDs, and so holds no block.
func (p *Presentation) IsReference() bool {
	return p.single == nil && p.car == nil && len(p.holders) == 0
}

// Blocks returns those of the wanted blocks that the presentation holds.
func (p *Presentation) Blocks(_ context.Context, want []cid.Cid) ([]chain.Block, error) {
	found := make([]chain.Block, 0, len(want))
	for _, c := range want {
		if holder := p.holderOf(c); holder.single != nil && holder.single.CID == c {
			found = append(found, *holder.single)
		} else if holder.car != nil {
			block, ok, err := holder.car.get(c)
			if err != nil {
				return nil, err
			}
			if ok {
				found = append(found, block)
			}
		}
	}
	return found, nil
}

func (p *Presentation) holderOf(c cid.Cid) *Presentation {
	if p.holders == nil {
		return p
	}
	return cmp.Or(p.holders[fingerprintOf(c)], p)
}

// MarkUsed counts a block as asked for. A parent that its child carries inline never is.
func (p *Presentation) MarkUsed(c cid.Cid) {
	if x := p.holderOf(c).car; x != nil {
		x.use(x.find(c))
	}
}

// Unused counts the distinct blocks that nobody has asked for.
func (p *Presentation) Unused() (count int) {
	for key, holder := range p.holders {
		if x := holder.car; x != nil && atomic.LoadUint32(&x.sections[x.positions[key]].flags)&isUsed == 0 {
			count++
		}
	}
	if p.car == nil {
		return count
	}
	return len(p.car.sections) - int(p.car.used.Load())
}

// Close frees the temporary copy of a large stream. It does not close the reader given to Read.
func (p *Presentation) Close() error { return p.input.Close() }
