package peers

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/store"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// listed has the released fields of a token in a listing.
type listed struct {
	CID, Format, Issuer, Audience string
	NotBefore                     any `json:"not_before"`
	Expires, Grants               any
	Root                          bool
}

func (s site) list(filter ...string) (tokens []listed) {
	s.t.Helper()
	for _, page := range decodeLines[struct{ Tokens []listed }](s.run(append([]string{"list", "--all", "--json", "--limit", "1000"}, filter...)...)) {
		tokens = append(tokens, page.Tokens...)
	}
	return tokens
}

// contents is all that a running node shows of its store, by name.
type contents map[string]any

func (s site) contents(daemon *kit.Daemon) contents {
	s.t.Helper()
	c, metrics := contents{}, get(daemon.API+"/metrics")
	for _, name := range []string{"tokens", "roots", "revocations"} {
		c[name] = metric(metrics, "cacaonode_store_"+name)
	}
	for _, token := range s.list() {
		c["entry of "+token.CID] = token
		c["verdict on "+token.CID] = decodeLines[verdict](string(get(daemon.API + "/v1/chains/" + token.CID + "?offline&at=" + kit.Now.Format(time.RFC3339))))
	}
	for flag, value := range map[string]string{
		"--issuer": kit.Wallet("kept").DID, "--audience": kit.App("kept/0").DID, "--parent": kit.Line("kept", 1).String(),
		"--resource": "https://files.example.com/ended", "--expires-before": "2200-01-01",
	} {
		c["listing by "+flag] = s.list(flag, value)
	}
	return c
}

// expectContents leaves the daemon running.
func (s site) expectContents(want contents) *kit.Daemon {
	s.t.Helper()
	daemon := s.start()
	got, all, differences := s.contents(daemon), maps.Clone(want), 0
	maps.Copy(all, got)
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if !reflect.DeepEqual(got[name], want[name]) {
			if differences++; differences <= 10 {
				s.t.Errorf("%s:\n got %.600s\nwant %.600s", name, fmt.Sprint(got[name]), fmt.Sprint(want[name]))
			}
		}
	}
	s.expectSound()
	return daemon
}

func (s site) expectSound() {
	s.t.Helper()
	if said := s.run("check", "--json"); !strings.Contains(said, `"repaired":0`) {
		s.t.Errorf("check had to mend the store: %s", said)
	}
}

// fill stores tokens in each of the ways that a node comes by them. It returns the running daemon.
func (s site) fill() (daemon *kit.Daemon, revoked []*kit.Token) {
	s.t.Helper()
	corpus := []string{"import", "--offline", "--at", kit.Now.Format(time.RFC3339)}
	for _, c := range kit.Cases() {
		folder := strings.Split(strings.TrimPrefix(c.File, kit.Path("testdata", "corpus")), string(filepath.Separator))[1]
		if c.IsPlainlyValid() && len(c.Import) == 0 && !slices.Contains([]string{"posted", "deployed", "ucan1"}, folder) { // the first release reads few of those
			corpus = append(corpus, c.File)
		}
	}
	if result := s.program.Run(s.repo, corpus...); result.Status > 1 || !strings.Contains(result.Stdout, "stored ") { // a release may refuse later formats
		s.t.Fatalf("importing the corpus: %+v", result)
	}
	s.run("key", "new", "owner")
	s.run("key", "new", "account", "--type", "secp256k1")

	revoked, revocations := revokedChains("ended", 40)
	kept, removed, fetched, peer := kit.Line("kept", 8), kit.Line("removed", 2), kit.Line("fetched", 3), newSite(s.t, s.program)
	peer.hold(append(revocations[30:], fetched)...)
	supplier := peer.start()
	defer supplier.Stop(os.Interrupt)
	daemon = s.start(supplier)
	s.hold(slices.Concat(revoked[10:], revocations[:30], []*kit.Token{kept, removed})...)
	s.run("remove", removed.String(), revocations[0].String())
	s.run("verify", fetched.String())

	// Version 1 records only the first revocation of a key, and a key for each target.
	wallet, app := kit.Wallet("several"), kit.App("several")
	first, second := wallet.Give(app, "a/b x:1"), wallet.Give(app, "a/b x:2")
	both := wallet.Draft(wallet, "")
	both.Grants = append(both.Grants, chain.RevocationGrant(first.CID), chain.RevocationGrant(second.CID))
	s.hold(wallet.Revoke(first))
	s.hold(wallet.Sign(both, first, second))
	revoked = append(revoked, first, second)

	kit.Eventually(s.t, "the peer's revocations arrive", func() bool {
		return !slices.ContainsFunc(s.judge(revoked...), func(v verdict) bool { return !v.isRevoked() })
	})
	return daemon, revoked
}

func (s site) format() int {
	return kit.Must(strconv.Atoi(strings.TrimSpace(string(kit.Must(os.ReadFile(filepath.Join(s.repo, "version")))))))
}

// releasedWithOlderFormat is released, for a test of a change of format.
func releasedWithOlderFormat(t *testing.T) kit.Binary {
	s := newSite(t, released(t))
	if s.run("list"); s.format() == store.Version {
		t.Skip("the release writes the current format")
	}
	return s.program
}

func (s site) backup() string {
	s.t.Helper()
	return fileOf(s.t, []byte(s.run("export", "--all")))
}

func TestReleasesRepoOpensWhole(t *testing.T) {
	old := released(t)
	for name, signal := range map[string]os.Signal{"stopped": os.Interrupt, "killed": os.Kill} {
		t.Run(name, func(t *testing.T) {
			before := newSite(t, old)
			daemon, revoked := before.fill()
			want, keys := before.contents(daemon), before.run("key", "list")
			_, id, _ := strings.Cut(daemon.Address, "/p2p/")
			daemon.Stop(signal)

			after := before.with(binary)
			after.expectRevoked(revoked...)
			if after.format() != store.Version {
				t.Errorf("the repo has format version %d", after.format())
			}
			daemon = after.expectContents(want)
			if got := after.run("key", "list"); got != keys || !strings.HasSuffix(daemon.Address, "/p2p/"+id) {
				t.Errorf("the node is %s with the keys\n%sand was %s with\n%s", daemon.Address, got, id, keys)
			}
			for _, program := range []kit.Binary{old, binary} {
				peer := newSite(t, program)
				awaitRevocations(t, peer.start(daemon), int(want["revocations"].(float64)))
				peer.expectRevoked(revoked...)
			}
		})
	}
}

func TestReleasesBackupRestoresWhole(t *testing.T) {
	bothWays(t, func(_ *testing.T, from, to site) {
		daemon, revoked := from.fill()
		to.run("import", from.backup())
		to.expectContents(from.contents(daemon))
		to.expectRevoked(revoked...)
	})
}

// The first release judged a revocation's nbf by --at. Its effect must outlast that rule.
func TestReleasesPostdatedRevocationKeepsItsEffect(t *testing.T) {
	const hoursAhead = 800_000
	old, tip := newSite(t, releasedWithOlderFormat(t)), kit.Line("postdated", 2)
	revocation := kit.Wallet("postdated").Revoke(tip.Links[0], fmt.Sprint("nbf=", hoursAhead))
	old.hold(tip)
	old.run("import", fileOf(t, kit.CAR(revocation)), "--at", kit.Now.Add((hoursAhead+1)*time.Hour).Format(time.RFC3339))
	old.expectRevoked(tip)

	level := func(t *testing.T, source site) {
		daemon, peer := source.start(), newSite(t, binary)
		defer daemon.Stop(os.Interrupt)
		awaitRevocations(t, peer.start(daemon), 1)
		peer.expectRevoked(tip)
	}
	restore := func(t *testing.T, source site) {
		restored := newSite(t, binary)
		restored.run("import", source.backup())
		restored.expectRevoked(tip)
		level(t, restored)
	}
	t.Run("levelled from the release", func(t *testing.T) { level(t, old.copy(t)) })
	t.Run("restored from the release's backup", func(t *testing.T) { restore(t, old.copy(t)) })
	t.Run("migrated", func(t *testing.T) {
		migrated := old.copy(t).with(binary)
		migrated.expectRevoked(tip)
		migrated.expectSound()
		migrated.run("gc")
		migrated.expectRevoked(tip)
		level(t, migrated)
		restore(t, migrated)
	})
}

func (s site) copy(t *testing.T) site {
	copied := newSite(t, s.program)
	kit.Must(0, os.CopyFS(copied.repo, os.DirFS(s.repo)))
	return copied
}

func filesIn(repo string) map[string]string {
	files := map[string]string{}
	kit.Must(0, filepath.WalkDir(repo, func(path string, entry fs.DirEntry, err error) error {
		if files[path] = ""; err == nil && !entry.IsDir() {
			files[path] = fmt.Sprint(sha256.Sum256(kit.Must(os.ReadFile(path))), kit.Must(entry.Info()).ModTime())
		}
		return err
	}))
	return files
}

func TestReleaseRefusesANewerRepoUntouched(t *testing.T) {
	old := releasedWithOlderFormat(t)
	for name, maker := range map[string]kit.Binary{"made": binary, "migrated": old} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, maker)
			tips, revocations := revokedChains("newer", 1)
			s.hold(revocations...)
			s.with(binary).expectRevoked(tips...)
			before, file := filesIn(s.repo), fileOf(t, kit.CAR(tips...))
			for _, args := range [][]string{
				{"verify", file}, {"import", file}, {"list"}, {"export", "--all"}, {"gc"}, {"check"}, {"id"}, {"key", "new", "a"},
				{"daemon", "--api", "127.0.0.1:0", "--listen", "/ip4/127.0.0.1/tcp/0"},
			} {
				if said := s.with(old).expect(2, args...).Stderr; !strings.Contains(said, fmt.Sprint("format version ", store.Version)) {
					t.Errorf("%v: %s", args, said)
				}
			}
			if !maps.Equal(filesIn(s.repo), before) {
				t.Error("the repo was changed")
			}
		})
	}
}

func (s site) has(file string) bool {
	_, err := os.Stat(filepath.Join(s.repo, file))
	return err == nil
}

func (s site) logBytes() (size int64) {
	for _, path := range kit.Must(filepath.Glob(filepath.Join(s.repo, "datastore", "*.vlog"))) {
		if info, err := os.Stat(path); err == nil {
			size += info.Size()
		}
	}
	return size
}

// killWhen opens the repo, and kills the program once it has come to some point, unless it ends first.
func (s site) killWhen(reached func(site) bool) {
	command, done := s.program.Command(s.repo, "list"), make(chan error, 1)
	kit.Must(0, command.Start())
	go func() { done <- command.Wait() }()
	for len(done) == 0 && !reached(s) {
		time.Sleep(50 * time.Microsecond)
	}
	_ = command.Process.Kill() // it may have ended
	if err := <-done; command.ProcessState.ExitCode() > 0 {
		s.t.Fatalf("opening the repo: %v", err)
	}
}

func TestReleasesRepoSurvivesAKilledMigration(t *testing.T) {
	const count = 8000 // so that the migration takes several writes
	old := newSite(t, releasedWithOlderFormat(t))
	targets, revocations := make([]*kit.Token, count), make([]*kit.Token, count)
	onAllCores(count, func(i int) {
		app := kit.App(fmt.Sprint("migrated", i))
		targets[i] = app.Give(app, "a/b x:")
		revocations[i] = app.Revoke(targets[i])
	})
	valid := chains("migrated", 100)
	old.hold(slices.Concat(revocations, valid)...)
	want := old.list()
	start := old.logBytes()

	// Points are told by what is on disk, so they are the same on a machine of any speed.
	interrupted := 0
	for _, point := range []struct {
		name    string
		reached func(site) bool
	}{
		{"before any write", func(s site) bool { return s.has("version.new") }},
		{"at the first write", func(s site) bool { return s.logBytes() > start }},
		{"at the journal", func(s site) bool { return s.has("revocations") }},
		{"at the seal", func(s site) bool { return s.has("seal") }},
		{"at the new version", func(s site) bool { return s.format() == store.Version }},
	} {
		t.Run(point.name, func(t *testing.T) {
			killed := old.copy(t).with(binary)
			killed.killWhen(point.reached)
			t.Logf("format version %d, with %d bytes written", killed.format(), killed.logBytes()-start)
			if killed.format() < store.Version {
				interrupted++
				// Whoever goes back to the release at this point loses nothing, then or on the next try.
				back := killed.copy(t).with(old.program)
				later, revocation := revokedChains("later", 1)
				back.hold(revocation...)
				back.with(binary).expectRevoked(append(later, targets...)...)
				back.with(binary).expectSound()
			}
			killed.expectRevoked(targets...)
			killed.expectValid(valid...)
			if got := killed.list(); !reflect.DeepEqual(got, want) {
				t.Errorf("the listing has changed, and has %d of %d tokens", len(got), len(want))
			}
			killed.expectSound()
		})
	}
	if interrupted == 0 {
		t.Error("no kill came before the end of the migration")
	}
}
