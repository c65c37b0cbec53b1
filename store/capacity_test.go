package store

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// entryWithResources has one token, past the default limits.
func entryWithResources(count, length int) Entry {
	draft := job.Draft(app, "")
	for i := range count {
		draft.Grants = append(draft.Grants, chain.Grant{Ability: "a/b", Resource: fmt.Sprintf("x:%0*d", length-2, i)})
	}
	t := kit.Must(chain.Decode(job.Sign(draft).Block, noLimits))
	return Entry{Tokens: []*chain.Token{t}, Root: t.CID}
}

func TestTheCapacityIsBadgers(t *testing.T) {
	db := openIn(t, t.TempDir()).db.(*badgerEngine).store.DB
	if db.MaxBatchCount() != int64(transactionKeys) || db.MaxBatchSize() != transactionBytes {
		t.Errorf("a transaction holds %d keys and %d bytes", db.MaxBatchCount(), db.MaxBatchSize())
	}
}

func TestWhatNoTransactionHoldsIsRefusedByName(t *testing.T) {
	s, small := open(t), kit.Line("small", 2)
	for _, c := range []struct {
		entry   Entry
		setting string
	}{
		{entryWithResources(tokenCapacity.keys-2, 8), "limits.abilities"},
		{entryWithResources(7200, indexedResource), "limits.abilities"},
		{Entry{Payloads: []chain.Block{{CID: small.CID, Data: make([]byte, largestValue+1)}}}, "limits.block"},
	} {
		_, err := s.Put(t.Context(), entryOf(small), c.entry)
		if problem, ok := errors.AsType[*chain.Problem](err); !ok || problem.Code != chain.TooLarge || !strings.Contains(err.Error(), c.setting) || held(s, small) > 0 {
			t.Errorf("the error is %v, and %d other tokens were stored", err, held(s, small))
		}
	}
	if put(s, small); held(s, small) != 2 {
		t.Error("the store took nothing afterwards")
	}
	expectSound(t, s)
}

func TestTheLargestTokensAreStoredAndDroppedBesideOthers(t *testing.T) {
	s := open(t)
	entries := []Entry{entryWithResources(900, 9), entryWithResources(tokenCapacity.keys-3, 8), entryWithResources(900, 10), entryWithResources(7100, indexedResource)}
	for i := range entries {
		entries[i] = Entry{Tokens: entries[i].Tokens, Cached: true}
	}
	if added, err := s.Put(t.Context(), entries...); err != nil || len(added.Tokens) != len(entries) {
		t.Fatalf("%d were stored: %v", len(added.Tokens), err)
	}
	if err := s.Trim(t.Context(), 0); err != nil || s.Stats().Tokens > 0 {
		t.Errorf("%d are left: %v", s.Stats().Tokens, err)
	}
	expectSound(t, s)
}
