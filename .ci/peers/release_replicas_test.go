package peers

// An upgrade of replicas from an earlier release.

import (
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// releasedOn returns a repo that an earlier release has used as a replica.
func releasedOn(t *testing.T, url string) site {
	s := siteOn(t, url).with(released(t))
	result := s.program.Run(s.repo, "list")
	if _, err := os.Stat(filepath.Join(s.repo, "replica")); err != nil {
		t.Skip("that release has no replicas: ", result.Stderr)
	}
	return s
}

func TestReleaseReplicasWorkBesideNewOnes(t *testing.T) {
	db := startDatabase(t)
	earlier, upgraded := releasedOn(t, db.url()).startReplica(), releasedOn(t, db.url())
	revoked, revocation := guardedChain("before the upgrade")
	earlier.mustStore(guardedTip, revoked, revocation)
	spent, unsent, signIn := forwarded(guardedTip.String()), forwarded(guardedTip.String()), earlier.beginLogin()
	if got := earlier.decide(spent); got != "valid" {
		t.Fatal(got)
	}
	before := earlier.list()
	db.dump()

	later := upgraded.with(binary).startReplica()
	if after := later.list(); !reflect.DeepEqual(after, before) {
		t.Errorf("the store had %+v, and has %+v", before, after)
	}
	got := []string{later.decide(spent), later.decide(unsent), later.endLogin(signIn)}
	if !reflect.DeepEqual(got, []string{"replayed", "valid", "valid"}) {
		t.Error("a spent request, an unsent one and a login that had begun gave", got)
	}

	kit.SQL(db.url(), "CREATE PUBLICATION everything FOR ALL TABLES")
	fleet := []*replica{earlier, later, releasedOn(t, db.url()).startReplica()}
	expectEverywhere(t, fleet, revoked, "revoked")
	for i, writer := range fleet[:2] {
		tip, revocation := guardedChain(writer.repo)
		writer.mustStore(tip)
		expectEverywhere(t, fleet, tip, "valid")
		fleet[i+1].mustStore(revocation)
		expectEverywhere(t, fleet, tip, "revoked")
		kit.Must(writer.collect())
		writer.expectSound()
	}

	for _, r := range fleet {
		r.Stop(os.Interrupt)
	}
	upgraded.expectRevoked(revoked) // by the earlier release again
	db.restore("--clean")
	later.expectRevoked(revoked) // so a dump from before the upgrade is recognised
}

func TestReleaseReplicasAreNotFooledByAnEmptyDatabaseOnceUpgraded(t *testing.T) {
	db := startDatabase(t)
	earlier := releasedOn(t, db.url())
	tip, revocation := guardedChain("before the upgrade")
	earlier.hold(revocation)
	db.dump()
	upgraded := earlier.with(binary)

	db.empty()
	upgraded.expectRefusal("it is empty")
	releasedOn(t, db.url()) // which makes the tables
	upgraded.expectRefusal("it is empty")
	db.empty()
	siteOn(t, db.url()).hold(tip)
	upgraded.expectRefusal("another store")

	db.empty()
	db.restore()
	upgraded.expectRevoked(tip)
}
