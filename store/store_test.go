package store

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ipfs/go-cid"
	ds "github.com/ipfs/go-datastore"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

var wallet, app, job = kit.Wallet("wallet"), kit.App("app"), kit.App("job")

func openIn(t *testing.T, repo string) *Store {
	s := kit.Must(Open(repo))
	t.Cleanup(func() { _ = s.Close() })
	return s
}

// open uses PostgreSQL if there is one to test with.
func open(t *testing.T) *Store {
	if address := kit.Database(t); address != "" {
		return openShared(t, address)
	}
	return openIn(t, t.TempDir())
}

func openShared(t *testing.T, address string) *Store {
	s := kit.Must(OpenShared(t.Context(), t.TempDir(), address))
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func entryOf(tip *kit.Token) Entry {
	options := chain.Options{At: kit.Now}
	tokens, revocations := kit.Must(chain.Load(context.Background(), kit.Holding(tip), tip.CID, options)).Holdings(options)
	return Entry{Tokens: tokens, Revocations: revocations, Root: tip.CID}
}

func cachedEntry(tip *kit.Token) Entry { return Entry{Tokens: entryOf(tip).Tokens, Cached: true} }

func put(s *Store, tips ...*kit.Token) {
	for _, tip := range tips {
		kit.Must(s.Put(context.Background(), entryOf(tip)))
	}
}

func tamper(s *Store, change func(*writer)) {
	kit.Must(0, s.write(context.Background(), func(w *writer) error { change(w); return nil }))
}

// held counts the tokens of a chain that the store has.
func held(s *Store, tip *kit.Token) (count int) {
	for _, token := range kit.All(tip) {
		if kit.Must(s.Has(context.Background(), token.CID)) {
			count++
		}
	}
	return count
}

// expectSound fails if a check would have anything to mend, or would count differently.
func expectSound(t *testing.T, s *Store) {
	t.Helper()
	before := *s.totals.Load()
	report := kit.Must(s.Check(t.Context()))
	if before.Commits = s.totals.Load().Commits; !report.OK || report.Repaired > 0 || *s.totals.Load() != before {
		t.Errorf("check: %+v; the totals went from %+v to %+v", report, before, *s.totals.Load())
	}
}

func listAll(s *Store, q Query) (cids []string) {
	for {
		page := kit.Must(s.List(context.Background(), q))
		for _, token := range page.Tokens {
			cids = append(cids, token.CID)
		}
		if q.Cursor = page.Next; page.Next == "" {
			slices.Sort(cids)
			return cids
		}
	}
}

func TestListFindsEachMatchOnceWhateverThePageSize(t *testing.T) {
	s, long := open(t), "z:"+strings.Repeat("a", 300)
	root := wallet.Give(app, "a/b x:/; a/b y:; exp=9")
	several := app.Give(job, "a/b x:/a/1; c/d x:/a/1; a/b x:/a/2; a/b x:/b; exp=1", root)
	plain, lengthy := app.Give(kit.Actor{DID: job.DID + "#key"}, "a/b x:/ab; exp=2", root), job.Give(app, "a/b "+long+"1; a/b "+long+"2")
	revocation := wallet.Revoke(root)
	put(s, several, plain, lengthy, revocation)
	for name, c := range map[string]struct {
		query Query
		want  []*kit.Token
	}{
		"all":              {Query{}, []*kit.Token{root, several, plain, lengthy, revocation}},
		"issuer":           {Query{Issuer: strings.ToLower(wallet.DID)}, []*kit.Token{root, revocation}},
		"audience":         {Query{Audience: job.DID}, []*kit.Token{several, plain}},
		"prefix":           {Query{Resource: "x:/a"}, []*kit.Token{several, plain}},
		"folder":           {Query{Resource: "x:/a/"}, []*kit.Token{several}},
		"a long prefix":    {Query{Resource: long}, []*kit.Token{lengthy}},
		"longer than keys": {Query{Resource: long + "3"}, nil},
		"parent":           {Query{Parent: root.CID}, []*kit.Token{several, plain}},
		"expiry":           {Query{ExpiresBefore: new(kit.Now.Add(2 * time.Hour))}, []*kit.Token{several}},
		"just after":       {Query{ExpiresBefore: new(kit.Now.Add(2*time.Hour + 1))}, []*kit.Token{several, plain}},
		"combined":         {Query{Issuer: app.DID, Resource: "x:/b", ExpiresBefore: new(kit.Now.AddDate(1, 0, 0))}, []*kit.Token{several}},
	} {
		var want []string
		for _, token := range c.want {
			want = append(want, token.String())
		}
		slices.Sort(want)
		for _, c.query.Limit = range []int{1, 2, 0} {
			if got := listAll(s, c.query); !slices.Equal(got, want) {
				t.Errorf("%s, %d to a page: got %v, want %v", name, c.query.Limit, got, want)
			}
		}
	}
	cursor := kit.Must(s.List(t.Context(), Query{Limit: 1})).Next
	for _, bad := range []Query{{Cursor: "!"}, {Issuer: app.DID, Cursor: cursor}, {Limit: -1}, {Limit: LargestPage + 1}} {
		if _, err := s.List(t.Context(), bad); !errors.Is(err, ErrBadQuery) {
			t.Errorf("%+v: %v", bad, err)
		}
	}
}

type countingEngine struct {
	engine
	reads int
}

func (c *countingEngine) Get(ctx context.Context, key ds.Key) ([]byte, error) {
	c.reads++
	return c.engine.Get(ctx, key)
}

func (c *countingEngine) keys(prefix, after string, limit int) ([]string, error) {
	keys, err := c.engine.keys(prefix, after, limit)
	c.reads += len(keys)
	return keys, err
}

func TestAPageReadsTheSameWhateverTheStoresSize(t *testing.T) {
	s := open(t)
	counter := &countingEngine{engine: s.db}
	s.db = counter
	reads := func(more int) int {
		var entries []Entry
		for i := range more {
			entries = append(entries, entryOf(app.Give(job, fmt.Sprintf("a/b x:%d/%d", more, i))))
		}
		kit.Must(s.Put(t.Context(), entries...))
		counter.reads = 0
		for _, q := range []Query{{}, {Issuer: app.DID}, {Audience: job.DID}, {Resource: "x:"}} {
			q.Limit = 10
			q.Cursor = kit.Must(s.List(t.Context(), q)).Next
			kit.Must(s.List(t.Context(), q))
		}
		return counter.reads
	}
	if few, many := reads(30), reads(1500); few != many {
		t.Errorf("pages take %d reads among 30 tokens, and %d among 1,530", few, many)
	}
}

func TestCollectKeepsWhatRootsAndRevocationsReach(t *testing.T) {
	s := open(t)
	shared := wallet.Give(wallet, "a/b x:")
	kept, removed := wallet.Give(app, "a/b x:", shared), wallet.Give(job, "a/b x:", shared) // named only inside a ReCap
	revoked := kit.Line("revoked", 3)
	revocation, fetched := kit.Wallet("revoked").Revoke(revoked), kit.Line("fetched", 2)
	put(s, kept, removed, revocation)
	kit.Must(s.Put(t.Context(), cachedEntry(fetched)))
	if err := s.Remove(t.Context(), removed.CID, shared.CID); !errors.Is(err, ErrNotFound) || s.Stats().Roots != 3 {
		t.Errorf("removing a token that is no root: %v, with %d roots left", err, s.Stats().Roots)
	}
	kit.Must(0, s.Remove(t.Context(), removed.CID, revocation.CID))
	rehearsed := kit.Must(s.Collect(t.Context(), CollectOptions{DryRun: true}))
	if rehearsed.Blocks != 3 || s.Stats().Tokens != 9 {
		t.Errorf("a dry run counted %+v and left %d tokens", rehearsed, s.Stats().Tokens)
	}
	if collected := kit.Must(s.Collect(t.Context(), CollectOptions{})); collected.Bytes != rehearsed.Bytes {
		t.Errorf("collected %+v after a dry run of %+v", collected, rehearsed)
	}
	if got := fmt.Sprint(held(s, kept), held(s, removed), held(s, revocation), held(s, fetched), s.Stats().CacheBytes); got != "2 1 4 0 0" {
		t.Errorf("held: %s", got)
	}
	if by := kit.Must(s.RevokedBy(t.Context(), entryOf(revocation).Revocations[0].Key)); by != revocation.CID {
		t.Errorf("revoked by %v", by)
	}
	expectSound(t, s)
}

// pausingEngine runs a step once, when a scan of the tokens begins: between marking and sweeping.
type pausingEngine struct {
	engine
	step func()
}

func (p *pausingEngine) keys(prefix, after string, limit int) ([]string, error) {
	if step := p.step; prefix == tokenSpace && step != nil {
		p.step = nil
		step()
	}
	return p.engine.keys(prefix, after, limit)
}

func TestCollectSparesAParentThatAnImportTakesUpMeanwhile(t *testing.T) {
	s, tip := open(t), kit.Line("late", 4)
	kit.Must(s.Put(t.Context(), cachedEntry(tip.Links[0])))
	s.db = &pausingEngine{s.db, func() { put(s, tip) }}
	if collected := kit.Must(s.Collect(t.Context(), CollectOptions{})); collected.Blocks != 0 || held(s, tip) != 4 {
		t.Errorf("collected %+v", collected)
	}
}

func TestUpkeepBesideWrites(t *testing.T) {
	s, parent := open(t), wallet.Give(app, "a/b x:")
	var writers sync.WaitGroup
	for w := range 3 {
		writers.Go(func() {
			for i := range 25 {
				tip := app.Give(job, fmt.Sprintf("a/b x:; nonce=%d-%d", w, i), parent)
				if put(s, tip); held(s, tip) != 2 {
					t.Error("a root lost its parent")
				}
				kit.Must(0, s.Remove(t.Context(), tip.CID))
				kit.Must(s.Collect(t.Context(), CollectOptions{}))
			}
		})
	}
	writers.Wait()
	expectSound(t, s)
}

func TestTrimDropsTheOldestThatNothingNeeds(t *testing.T) {
	s, needy := open(t), kit.Line("needy", 3)
	put(s, needy.Alone())
	kit.Must(s.Put(t.Context(), cachedEntry(needy.Links[0]))) // fetched later, for a root that lacked it
	var fetched []*kit.Token
	for i := range 10 {
		fetched = append(fetched, kit.Line("fetched"+strconv.Itoa(i), 1))
		kit.Must(s.Put(t.Context(), cachedEntry(fetched[i])))
	}
	limit, epoch := int64(4*len(fetched[0].Data)), s.Epoch()
	kit.Must(0, s.Trim(t.Context(), limit))
	if got := fmt.Sprint(held(s, needy), held(s, fetched[0]), held(s, fetched[9])); got != "3 0 1" || s.Stats().CacheBytes > limit || s.Epoch() == epoch {
		t.Errorf("held: %s, in %d bytes", got, s.Stats().CacheBytes)
	}
	expectSound(t, s)
}

func TestCheckMendsIndexesAndDropsDamage(t *testing.T) {
	s, tip := open(t), kit.Line("checked", 3)
	put(s, tip)
	keys := indexKeys(entryOf(tip).Tokens[0])
	tamper(s, func(w *writer) {
		w.delete(keys[0])
		w.put(resourceKey("stale:", tip.CID), nil)
	})
	if report := kit.Must(s.Check(t.Context())); !report.OK || report.Repaired != 2 || report.Blocks != 3 {
		t.Errorf("after losing one entry and gaining another: %+v", report)
	}
	expectSound(t, s)

	tamper(s, func(w *writer) { w.put(cidKey(tokenSpace, tip.CID), tip.Links[0].Data) })
	_, readErr := s.Blocks(t.Context(), []cid.Cid{tip.CID})
	if _, err := s.Collect(t.Context(), CollectOptions{}); !errors.Is(err, ErrDamaged) || !errors.Is(readErr, ErrDamaged) || held(s, tip) != 3 {
		t.Errorf("with a damaged root, reading gives %v and collecting %v", readErr, err)
	}
	if report := kit.Must(s.Check(t.Context())); report.OK || fmt.Sprint(report.Damaged, report.Lost) != fmt.Sprintf("[%s] [%[1]s]", tip) {
		t.Errorf("with a damaged root: %+v", report)
	}
	put(s, tip)
	expectSound(t, s)
}

func TestTheRevocationLogIsReadOnceAndNoticesAnotherLog(t *testing.T) {
	read := func(s *Store, cursor Cursor) (count int, end Cursor) {
		for ; ; count++ {
			next, moved, err := s.NextRevocation(t.Context(), cursor)
			if cursor = kit.Must(moved, err); !next.Defined() {
				return count, cursor
			}
		}
	}
	revocation := func(i int) *kit.Token { return app.Revoke(app.Give(job, "nonce="+strconv.Itoa(i))) }
	s := open(t)
	put(s, revocation(1), revocation(2), revocation(1))
	first, cursor := read(s, Cursor{})
	put(s, revocation(3))
	second, _ := read(s, cursor)
	rewound, _ := read(s, Cursor{cursor.Log, cursor.Sequence, revocation(9).String()})
	foreign, _ := read(s, Cursor{"another", cursor.Sequence, cursor.Last})
	if got := fmt.Sprint(first, second, rewound, foreign); got != "2 1 3 3" {
		t.Errorf("read %s", got)
	}
	if !kit.Must(s.RevokedBy(t.Context(), entryOf(revocation(3)).Revocations[0].Key)).Defined() {
		t.Error("the last revocation has no effect")
	}
}

func TestAnotherFormatIsRefusedUntouched(t *testing.T) {
	for file, says := range map[string]string{versionFile: "upgrade cacaonode", dataFolder: "not a cacaonode repo"} {
		repo := t.TempDir()
		kit.Must(0, os.WriteFile(filepath.Join(repo, file), []byte("3\n"), 0o600))
		if _, err := Open(repo); err == nil || !strings.Contains(err.Error(), says) || len(kit.Must(os.ReadDir(repo))) != 1 {
			t.Errorf("with only %s: %v", file, err)
		}
	}
}
