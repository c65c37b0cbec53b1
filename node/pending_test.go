package node_test

import (
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/config"
	"github.com/cacaonode/cacaonode/node"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func awaitPending(t *testing.T, n *node.Node, count int) {
	t.Helper()
	kit.Eventually(t, fmt.Sprint(count, " revocations are pending"), func() bool { return n.Stats().Pending == count })
}

func startLagging(t *testing.T) *kit.Endpoint {
	endpoint := kit.StartEndpoint(t)
	endpoint.IsLagging.Store(true)
	return endpoint
}

// holdingContractRevocation returns a node whose endpoint is up to date, and the chain that it has revoked.
func holdingContractRevocation(t *testing.T, repo string) (*node.Node, *kit.Token) {
	tip, revocation := revokedByContract("lagging")
	n := listenIn(t, repo, asking(kit.StartEndpoint(t)))
	importBytes(n, kit.CAR(tip, revocation), node.Options{})
	expect(t, summaryOf(n, tip, patient), revoked)
	return n, tip
}

func TestAPendingRevocationAffectsOnlyItsChainAndIsTriedAgain(t *testing.T) {
	a, tip := holdingContractRevocation(t, t.TempDir())
	lagging := startLagging(t)
	b := listenComparing(t, t.TempDir(), farFrom(t, a), asking(lagging))
	awaitPending(t, b, 1)
	awaitLevel(t, b, ever)
	expect(t, summaryOfWhole(b, tip, patient), unknown)
	expect(t, summaryOfWhole(b, kit.ContractWallet("lagging").Give(job, "a/b y:"), patient), "valid")

	later, revocation := revokedLine("later")
	store(t, a, revocation)
	awaitRevocations(t, b, 1)
	expect(t, summaryOfWhole(b, later, offline), revoked)

	lagging.IsLagging.Store(false)
	awaitPending(t, b, 0)
	expect(t, summaryOfWhole(b, tip, patient), revoked)
}

func TestAPendingRevocationSurvivesARestart(t *testing.T) {
	a, tip := holdingContractRevocation(t, t.TempDir())
	repo, settings := t.TempDir(), []func(*config.Config){peered(t, a), asking(startLagging(t))}
	b := listenIn(t, repo, settings...)
	awaitPending(t, b, 1)
	kit.Must(0, a.Close())
	for _, start := range []func(testing.TB, string, ...func(*config.Config)) *node.Node{listenIn, openIn} {
		kit.Must(0, b.Close())
		b = start(t, repo, settings...)
		expect(t, fmt.Sprint(b.Stats().Pending, summaryOfWhole(b, tip, patient)), "1"+unknown)
		expect(t, summaryOfWhole(b, kit.Line("other", 2), patient), "valid")
	}
}

func TestARevocationPastALimitIsPendingUntilThatIsRaised(t *testing.T) {
	a, repo, target := listen(t), t.TempDir(), app.Give(job, "a/b x:")
	store(t, a, app.Revoke(target, padding))
	b := listenIn(t, repo, peered(t, a), func(c *config.Config) { c.Limits.Block = 2000 })
	awaitPending(t, b, 1)
	expect(t, summaryOfWhole(b, target, patient), unknown)
	kit.Must(0, b.Close())
	b = listenIn(t, repo, peered(t, a))
	awaitPending(t, b, 0)
	expect(t, summaryOfWhole(b, target, offline), revoked)
}

func TestARevocationThatWasOnlyNamedSurvivesARestart(t *testing.T) {
	h, repo := startHost(t), t.TempDir()
	var isFetching atomic.Bool
	answerAs(h, digestProtocol, func(q asked) []byte {
		isFetching.Store(isFetching.Load() || q.Bundles != nil)
		return holdingNothing(q)
	})
	toPeer := configured(h)
	n := listenIn(t, repo, toPeer)
	awaitLevel(t, n, ever)
	tips, revocations := revokedLines("named", 2, 1)
	giveNotice(t, h, n, revocations[0])
	kit.Eventually(t, "the first is asked for", isFetching.Load)
	giveNotice(t, h, n, revocations[1]) // this one waits its turn
	expect(t, summaryOfWhole(n, tips[1], offline), unknown)
	kit.Must(0, n.Close())
	n = openIn(t, repo, toPeer)
	expect(t, summaryOfWhole(n, tips[0], offline)+summaryOfWhole(n, tips[1], offline), unknown+unknown)
}

func TestAFormerPeerIsForgottenWhole(t *testing.T) {
	a, tip := holdingContractRevocation(t, t.TempDir())
	repo, toA, lagging := t.TempDir(), peered(t, a), asking(startLagging(t))
	b := listenIn(t, repo, toA, lagging)
	awaitLevel(t, b, ever)
	kit.Must(0, a.Close())
	kit.Must(0, b.Close())
	b = listenIn(t, repo, lagging)
	expect(t, fmt.Sprint(b.Stats().Pending, summaryOfWhole(b, tip, patient)), "0valid")
	kit.Must(0, b.Close())
	if asOf := verifyBytes(openIn(t, repo, toA, lagging), kit.CAR(tip), patient)[0].RevocationsAsOf; !asOf.Time.IsZero() {
		t.Errorf("it claims to have been level at %v, but has dropped what was pending then", asOf.Time)
	}
}

func TestAFormerPeersLogIsReadFromItsStart(t *testing.T) {
	tip, revocation := revokedByContract("logged")
	h, repo, endpoint := startHost(t), t.TempDir(), startLagging(t)
	fakeLog(h, revocation, make(chan string, 64))
	n := listenIn(t, repo, configured(h), asking(endpoint))
	awaitLevel(t, n, ever)
	expect(t, summaryOfWhole(n, tip, patient), unknown)
	kit.Must(0, n.Close())
	kit.Must(0, listenIn(t, repo).Close())
	n = listenIn(t, repo, configured(h), asking(endpoint))
	awaitLevel(t, n, ever)
	expect(t, summaryOfWhole(n, tip, patient), unknown)
}

func TestABackupsRevocationThatCannotBeCheckedLeavesItsChainNotValid(t *testing.T) {
	for _, isRoot := range []bool{true, false} {
		from, tip := holdingContractRevocation(t, t.TempDir())
		if _, revocation := revokedByContract("lagging"); !isRoot {
			kit.Must(0, from.Remove(t.Context(), []cid.Cid{revocation.CID}))
		}
		backup, repo, endpoint := kit.Must(export(from, node.Selection{All: true})), t.TempDir(), startLagging(t)
		to := openIn(t, repo, asking(endpoint))
		for _, result := range importBytes(to, backup, node.Options{}) {
			if result.Status == node.Valid {
				t.Errorf("restoring calls %s valid", result.CID)
			}
		}
		kit.Must(0, to.Close())
		to = listenIn(t, repo, asking(endpoint))
		expect(t, fmt.Sprint(to.Stats().Pending, summaryOf(to, tip, patient)), "1"+unknown)
		endpoint.IsLagging.Store(false)
		importBytes(to, backup, node.Options{})
		expect(t, fmt.Sprint(to.Stats().Pending, summaryOf(to, tip, patient)), "0"+revoked)
	}
}
