package store

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func TestPruningByClocksThatAreAheadRefusesOnlyWhatWasForgotten(t *testing.T) {
	s := openShared(t, kit.SharedDatabase(t))
	table := NonceTable{Name: "test", Lifetime: time.Minute, Capacity: 5}
	trueTime := time.Now().Add(-time.Hour)
	kit.Must(0, s.SpendNonce(t.Context(), table, "spent", trueTime))
	kit.Must(0, s.replica.db.PruneNonces())

	if err := s.SpendNonce(t.Context(), table, "spent", trueTime); !errors.Is(err, ErrNonceTooOld) {
		t.Errorf("the forgotten nonce gave %v", err)
	}
	if err := s.SpendNonce(t.Context(), table, "fresh", trueTime.Add(time.Second)); err != nil {
		t.Errorf("a later nonce gave %v", err)
	}
}

func TestAReplicaSaysWhenItRefusesFreshNonces(t *testing.T) {
	address := kit.SharedDatabase(t)
	s := openShared(t, address)
	table := NonceTable{Name: "test", Lifetime: time.Minute, Capacity: 5}
	for kind, want := range map[string]bool{"test": true, "*": true, "other": false} {
		kit.SQL(address, fmt.Sprintf("DELETE FROM cacaonode_nonce_floors; "+
			"INSERT INTO cacaonode_nonce_floors VALUES ('%s', %d)", kind, time.Now().Add(time.Hour).Unix()))
		if got := kit.Must(s.RefusesFreshNonces(table)); got != want {
			t.Errorf("with a floor for %q: got %t", kind, got)
		}
	}
	kit.SQL(address, "DROP TABLE cacaonode_nonce_floors")
	if refuses, err := s.RefusesFreshNonces(table); !refuses || !errors.Is(err, ErrUnavailable) {
		t.Errorf("without the floors: got %t and %v", refuses, err)
	}
}
