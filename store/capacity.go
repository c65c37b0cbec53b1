package store

import (
	"fmt"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
)

// footprint is what some keys take of one transaction.
type footprint struct{ keys, bytes int }

// tokenCapacity is the most that one token may take. The rest is for its block's key, its place in the cache
// and the log, and the totals.
var tokenCapacity = footprint{transactionKeys - 16, transactionBytes - 2<<10}

func (f footprint) fits() bool { return f.keys <= tokenCapacity.keys && f.bytes <= tokenCapacity.bytes }

func footprintOf(keys []string) footprint {
	f := footprint{keys: len(keys)}
	for _, key := range keys {
		f.bytes += len(key) + keyOverhead
	}
	return f
}

// keysWrittenWith returns the index entries and the effects that are written together with a token.
func keysWrittenWith(t *chain.Token, revocations []chain.Revocation) []string {
	keys := indexKeys(t)
	for i := 0; i < len(revocations) && len(t.Revokes) > 0; i++ {
		if revocations[i].By == t.CID {
			keys = append(keys, effectKey(revocations[i], false))
		}
	}
	return keys
}

// hasFewKeys is true of a token that fits in any batch, so that its keys need not be worked out.
func hasFewKeys(t *chain.Token, revocations []chain.Revocation) bool {
	const few = 1024
	return len(t.Grants)+len(t.Links())+len(revocations) < few
}

// makeRoom commits what came before a token, if the two would not fit in one transaction.
func (w *writer) makeRoom(t *chain.Token, revocations []chain.Revocation) {
	if hasFewKeys(t, revocations) {
		return
	}
	if own := footprintOf(keysWrittenWith(t, revocations)); !(footprint{w.keys + own.keys, w.keyBytes + own.bytes}).fits() {
		w.flush()
	}
}

// checkCapacity returns a [*chain.Problem] if no transaction could hold some part of an entry.
func (e Entry) checkCapacity() error {
	for _, payload := range e.Payloads {
		if len(payload.Data) > largestValue {
			return blockTooLarge(payload.CID, len(payload.Data))
		}
	}
	for _, t := range e.Tokens {
		if len(t.Data) > largestValue {
			return blockTooLarge(t.CID, len(t.Data))
		}
		if hasFewKeys(t, e.Revocations) {
			continue
		}
		if own := footprintOf(keysWrittenWith(t, e.Revocations)); !own.fits() {
			return &chain.Problem{Code: chain.TooLarge, CID: t.CID.String(), Message: fmt.Sprintf(
				"the token cannot be stored: it needs %d index keys of %d bytes, and one transaction holds %d of %d bytes; limits.abilities or limits.proofs is raised past that",
				own.keys, own.bytes, tokenCapacity.keys, tokenCapacity.bytes)}
		}
	}
	return nil
}

func blockTooLarge(c cid.Cid, size int) error {
	return &chain.Problem{Code: chain.TooLarge, CID: c.String(), Message: fmt.Sprintf(
		"the block cannot be stored: it has %d bytes, and the store holds %d in one; limits.block is raised past that", size, largestValue)}
}

// LimitWarnings returns a sentence for each way in which limits admit a token that [Store.Put] would refuse.
func LimitWarnings(limits chain.Limits) (warnings []string) {
	limits = limits.OrDefaults()
	if limits.Block > largestValue {
		warnings = append(warnings, fmt.Sprintf("limits.block is %d, but a block of more than %d bytes cannot be stored", limits.Block, largestValue))
	}
	const cidInKey = 37 // with SHA-256
	perResource := len(resourceSpace) + min(limits.Resource, indexedResource) + 1 + cidInKey + keyOverhead
	perHash := len(parentSpace) + hashSize + cidInKey + keyOverhead
	// Clamped, so that no setting overflows the sums. The three are issuer, audience and expiry.
	resources, hashes := min(limits.Abilities, transactionKeys), min(limits.Proofs, transactionKeys)+3
	if !(footprint{resources + hashes, resources*perResource + hashes*perHash}).fits() {
		warnings = append(warnings, fmt.Sprintf(
			"limits.abilities is %d and limits.proofs is %d, but a token whose resources and proofs need more than %d index keys, or %d bytes of them, cannot be stored",
			limits.Abilities, limits.Proofs, tokenCapacity.keys, tokenCapacity.bytes))
	}
	return warnings
}
