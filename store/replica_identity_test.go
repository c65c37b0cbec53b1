package store

import (
	"errors"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

func expectUnavailable(t *testing.T, what string, err error, says string) {
	t.Helper()
	if !errors.Is(err, ErrUnavailable) || !strings.Contains(err.Error(), says) {
		t.Errorf("%s gave %v, which does not say %q", what, err, says)
	}
}

func openAndClose(t *testing.T, repo, address string) error {
	s, err := OpenReplica(t.Context(), repo, address)
	if err != nil {
		return err
	}
	return s.Close()
}

func TestARepoOpensOnlyTheStoreThatItRemembers(t *testing.T) {
	repo, own, empty, other := t.TempDir(), kit.SharedDatabase(t), kit.SharedDatabase(t), kit.SharedDatabase(t)
	kit.Must(0, openAndClose(t, repo, own))
	put(openShared(t, other), wallet.Give(app, "a/b x:"))

	expectUnavailable(t, "an empty database", openAndClose(t, repo, empty), "it is empty")
	if kit.Select(empty, "SELECT count(*) FROM pg_tables WHERE schemaname = current_schema()") != "0" {
		t.Error("tables were made in the database that was refused")
	}
	expectUnavailable(t, "another store", openAndClose(t, repo, other), "another store")
	kit.Must(0, openAndClose(t, repo, own))

	if stats := kit.Must(AcceptShared(t.Context(), repo, other)); stats.Tokens != 1 {
		t.Errorf("the accepted store has %+v", stats)
	}
	kit.Must(0, openAndClose(t, repo, other))
	expectUnavailable(t, "the former store", openAndClose(t, repo, own), "another store")
}

func TestARepoThatCannotSayWhichStoreItHadOpensNone(t *testing.T) {
	repo := t.TempDir()
	kit.Must(0, os.Mkdir(filepath.Join(repo, replicaFile), 0o700))
	if err := openAndClose(t, repo, kit.SharedDatabase(t)); err == nil || !strings.Contains(err.Error(), "which store") {
		t.Errorf("got %v", err)
	}
}

func TestAnOpenReplicaNoticesTablesThatCannotBeBelieved(t *testing.T) {
	changes := map[string]string{
		"UPDATE cacaonode_entries SET value = 'other' WHERE key = 'identity'": "another store",
		"DELETE FROM cacaonode_entries WHERE key = 'identity'":                "another store",
		"INSERT INTO cacaonode_head TABLE cacaonode_head":                     "one row each",
	}
	for _, table := range []string{"entries", "feed", "nonces", "nonce_floors", "secret"} {
		table = "cacaonode_" + table
		changes["ALTER TABLE "+table+" DROP CONSTRAINT "+table+"_pkey"] = "primary key of " + table
	}
	for change, says := range changes {
		address := kit.SharedDatabase(t)
		s := openShared(t, address)
		kit.SQL(address, change)
		_, err := s.Put(t.Context(), entryOf(wallet.Give(app, "a/b x:")))
		expectUnavailable(t, "a write after "+change, err, says)
		expectUnavailable(t, change, s.Sync(t.Context()), says)
		err = s.SpendNonce(t.Context(), NonceTable{Name: "test", Lifetime: time.Minute, Capacity: 5}, "n", time.Now())
		expectUnavailable(t, "a nonce after "+change, err, "")
	}
}

func TestAReplicaThatOnlyReadsNoticesALostKey(t *testing.T) {
	address := kit.SharedDatabase(t)
	s := openShared(t, address)
	kit.SQL(address, "ALTER TABLE cacaonode_feed DROP CONSTRAINT cacaonode_feed_pkey")
	var err error
	for deadline := time.Now().Add(time.Minute); err == nil && time.Now().Before(deadline); {
		time.Sleep(20 * time.Millisecond)
		err = s.Sync(t.Context())
	}
	expectUnavailable(t, "a sync", err, "primary key of cacaonode_feed")
}

func TestAWriteIsNotAcknowledgedIfTheTablesAreReplacedUnderItsLock(t *testing.T) {
	address := kit.SharedDatabase(t)
	s := openShared(t, address)
	err := s.write(t.Context(), func(w *writer) error {
		kit.SQL(address, `CREATE TABLE restored AS TABLE cacaonode_head; DROP TABLE cacaonode_head;
			ALTER TABLE restored RENAME TO cacaonode_head; ALTER TABLE cacaonode_head ALTER commits SET NOT NULL`)
		w.putEntry(entryOf(wallet.Give(app, "a/b x:")))
		return nil
	})
	expectUnavailable(t, "the write", err, "")
	if stats := openShared(t, address).Stats(); stats.Tokens != 0 {
		t.Errorf("the store has %+v", stats)
	}
}

func TestNoncesThatTheDatabaseHasLostAreNotAcceptedAgain(t *testing.T) {
	a, b, address := twoReplicas(t)
	table := NonceTable{Name: "test", Lifetime: time.Minute, Capacity: 5}
	now, ahead := time.Now(), time.Now().Add(time.Minute)
	kit.Must(0, a.SpendNonce(t.Context(), table, "now", now))
	kit.Must(0, a.SpendNonce(t.Context(), table, "ahead", ahead))
	kit.SQL(address, "TRUNCATE cacaonode_nonces")

	if b.SpendNonce(t.Context(), table, "now", now) == nil {
		t.Error("before any replica had synced, a nonce was accepted again")
	}
	kit.Must(0, b.Sync(t.Context()))
	kit.Must(0, a.Sync(t.Context()))
	if err := b.SpendNonce(t.Context(), table, "ahead", ahead); !errors.Is(err, ErrNonceTooOld) {
		t.Errorf("a nonce that was dated ahead gave %v", err)
	}
	if err := b.SpendNonce(t.Context(), table, "later", ahead.Add(time.Second)); err != nil {
		t.Errorf("a later nonce gave %v", err)
	}
}

func TestAStoreWorksWhileItsTablesArePublished(t *testing.T) {
	address := kit.SharedDatabase(t)
	s := openShared(t, address)
	name := kit.Select(address, "SELECT current_schema()")
	tables := kit.Select(address, "SELECT string_agg(tablename, ',') FROM pg_tables WHERE schemaname = current_schema()")
	kit.SQL(address, "CREATE PUBLICATION "+name+" FOR TABLE "+tables)
	defer kit.SQL(address, "DROP PUBLICATION "+name)

	revoked, unwanted := wallet.Give(app, "a/b x:"), wallet.Give(app, "a/b y:")
	put(s, unwanted, wallet.Revoke(revoked))
	kit.Must(0, s.Remove(t.Context(), unwanted.CID))
	kit.Must(s.Collect(t.Context(), CollectOptions{}))
	kit.Must(0, s.SpendNonce(t.Context(), NonceTable{Name: "test", Lifetime: time.Minute, Capacity: 5}, "n", time.Now()))
	kit.Must(0, s.replica.db.PruneNonces())
	if !knowsRevoked(s, revoked) || held(s, unwanted) != 0 {
		t.Errorf("the store has %+v", s.Stats())
	}
}

func TestAReplicaNoticesAtOnceWhatCouldChangeAVerdict(t *testing.T) {
	for change, says := range map[string]string{
		"ALTER ROLE NAME SET default_transaction_read_only = on": "read-only",
		"INSERT INTO cacaonode_head TABLE cacaonode_head":        "one row each",
		"TRUNCATE cacaonode_entries, cacaonode_nonces":           "another store",
		"UPDATE cacaonode_entries SET value = 'other' WHERE key = 'identity'; " +
			"UPDATE cacaonode_head SET stamp = 1": "another store",
	} {
		address := kit.SharedDatabase(t)
		kit.Must(0, openAndClose(t, t.TempDir(), address))
		name := kit.Select(address, "SELECT current_schema()")
		// A role of its own, which owns no table, leaves the other tests alone.
		kit.SQL(address, strings.ReplaceAll(`CREATE ROLE NAME LOGIN PASSWORD 'secret';
			GRANT USAGE ON SCHEMA NAME TO NAME;
			GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA NAME TO NAME`, "NAME", name))
		t.Cleanup(func() { kit.SQL(address, "DROP OWNED BY "+name+"; DROP ROLE "+name) })
		asRole := kit.Must(url.Parse(address))
		asRole.User = url.UserPassword(name, "secret")
		s := openShared(t, asRole.String())

		kit.Must(0, s.Sync(t.Context()))
		kit.SQL(address, strings.ReplaceAll(change, "NAME", name))
		expectUnavailable(t, change, s.Sync(t.Context()), says)
	}
}
