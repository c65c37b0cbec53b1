package peers

import (
	"encoding/base64"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/testdata/kit"
)

// transactions counts the whole database's. It waits until no replica is connected, since a session may
// report its own only when it ends.
func transactions(b *testing.B, url string) float64 {
	await(b, "the replicas have gone", func() bool {
		return selectNumber(url, "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'cacaonode'") == 0
	})
	return selectNumber(url, "SELECT xact_commit + xact_rollback FROM pg_stat_database WHERE datname = current_database()")
}

// compareRates has the engines take turns, so that both meet the same noise.
func compareRates(b *testing.B, onBadger, onPostgres func() float64) {
	const rounds = 4
	var badger, postgres float64
	for b.Loop() {
		for range rounds {
			badger += onBadger()
			postgres += onPostgres()
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(badger/float64(rounds*b.N), "badger-requests/s")
	b.ReportMetric(postgres/float64(rounds*b.N), "postgres-requests/s")
	b.ReportMetric(100*postgres/badger, "%-of-badger")
}

func BenchmarkEnginesVerdicts(b *testing.B) {
	for _, cache := range []struct{ name, chains string }{{"warm", "8192"}, {"cold", "0"}} {
		b.Run(cache.name, func(b *testing.B) {
			url, tips := kit.SharedDatabase(b), chains("warm", 2000)
			b.Setenv("CACAONODE_CACHE_CHAINS", cache.chains)
			file := fileOf(b, kit.CAR(append(tips[:len(tips):len(tips)], kit.Wallet("other").Revoke(kit.Line("other", 1)))...))
			local, shared := repoOn(b, ""), repoOn(b, url)
			run(b, local, "import", file)
			run(b, shared, "import", file)
			const turn = 2 * time.Second
			rateOf := func(daemon *kit.Daemon) float64 {
				return requestRate(strings.TrimPrefix(daemon.API, "http://"), tips, turn)
			}
			before := transactions(b, url)
			badger, postgres := binary.Daemon(b, local), binary.Daemon(b, shared)
			rateOf(badger)
			requests := rateOf(postgres) * turn.Seconds()
			compareRates(b, func() float64 { return rateOf(badger) }, func() float64 {
				rate := rateOf(postgres)
				requests += rate * turn.Seconds()
				return rate
			})
			postgres.Stop(os.Interrupt)
			b.ReportMetric((transactions(b, url)-before)/requests, "transactions/request")
		})
	}
}

func BenchmarkEnginesGuardCheck(b *testing.B) {
	for name, bearer := range map[string]string{"CID": guardedTip.String(), "inline": base64.StdEncoding.EncodeToString(kit.CAR(guardedTip))} {
		b.Run(name, func(b *testing.B) {
			url := kit.SharedDatabase(b)
			before := transactions(b, url)
			badger, _ := startGuard(b)
			b.Setenv("CACAONODE_STORE_URL", url)
			postgres, pid := startGuard(b)
			var requests [][]byte
			sent := 0
			compareRates(b, func() float64 {
				requests = signedRequests(10000, "/check", bearer)
				rate, _ := sendAll(badger, requests, 64)
				return rate
			}, func() float64 {
				sent += len(requests)
				rate, _ := sendAll(postgres, requests, 64)
				return rate
			})
			kit.Must(0, syscall.Kill(pid, syscall.SIGKILL))
			b.ReportMetric((transactions(b, url)-before)/float64(sent), "transactions/request")
		})
	}
}

func bytesIn(folder string) (size float64) {
	kit.Must(0, filepath.WalkDir(folder, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			size += float64(kit.Must(entry.Info()).Size())
		}
		return err
	}))
	return size
}

// BenchmarkEnginesImport also times the upkeep of the store that results, which has no garbage.
func BenchmarkEnginesImport(b *testing.B) {
	const count, tokens = 25_000, 4 * 25_000
	kit.SharedDatabase(b)
	file := fileOf(b, kit.CAR(chains("a", count)...))
	for b.Loop() {
		url := kit.Database(b)
		local, shared := repoOn(b, ""), repoOn(b, url)
		badger, _ := timeImport(b, local, file, count)
		postgres, _ := timeImport(b, shared, file, count)
		figures := map[string]float64{
			"ns/op": 0, "badger-s": badger, "postgres-s": postgres, "x-badger": postgres / badger,
			"badger-B/token":   bytesIn(local) / tokens,
			"postgres-B/token": selectNumber(url, "SELECT pg_total_relation_size('cacaonode_entries')") / tokens,
		}
		for engine, repo := range map[string]string{"badger": local, "postgres": shared} {
			for _, command := range []string{"gc", "check"} {
				started := time.Now()
				run(b, repo, command)
				figures[engine+"-"+command+"-s"] = time.Since(started).Seconds()
			}
		}
		for unit, figure := range figures {
			b.ReportMetric(figure, unit)
		}
	}
}
