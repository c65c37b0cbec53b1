package exchange

import (
	"context"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/ipfs/go-cid"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// plainLedger is no Reconciler. It takes those revocations that it knows by sight.
type plainLedger struct {
	blankLedger
	known []*kit.Token

	mutex     sync.Mutex
	log       []*kit.Token
	deferring bool
}

func (l *plainLedger) held() []*kit.Token {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return slices.Clone(l.log)
}

func (l *plainLedger) find(revocation cid.Cid) *kit.Token {
	for _, token := range l.held() {
		if token.CID == revocation {
			return token
		}
	}
	return nil
}

func (l *plainLedger) After(_ context.Context, cursor string, _ int) (entries []LogEntry, _ error) {
	read, _ := strconv.Atoi(cursor)
	for i, token := range l.held()[read:] {
		entries = append(entries, LogEntry{CID: token.CID, Targets: []cid.Cid{token.Links[0].CID}, Cursor: strconv.Itoa(read + i + 1)})
	}
	return entries, nil
}

func (l *plainLedger) About(context.Context, []chain.SignedKey) ([]cid.Cid, error) {
	return []cid.Cid{l.held()[0].CID}, nil
}

func (l *plainLedger) Bundle(_ context.Context, revocation cid.Cid) ([]byte, error) {
	return kit.CAR(l.find(revocation)), nil
}

func (l *plainLedger) Wants(_ context.Context, entry LogEntry, fromConfigured bool) (bool, error) {
	return fromConfigured && l.find(entry.CID) == nil, nil
}

func (l *plainLedger) Receive(_ context.Context, bundle []byte, _ bool) Receipt {
	token := l.known[slices.IndexFunc(l.known, func(t *kit.Token) bool { return slices.Equal(kit.CAR(t), bundle) })]
	l.mutex.Lock()
	defer l.mutex.Unlock()
	switch {
	case l.deferring:
		return Deferred
	case slices.Contains(l.log, token):
		return Skipped
	}
	l.log = append(l.log, token)
	return Stored
}

func TestALedgerThatIsNoReconcilerIsLevelledByItsLog(t *testing.T) {
	first, second := kit.Wallet("a").Revoke(kit.Line("a", 1)), kit.Wallet("b").Revoke(kit.Line("b", 1))
	known := []*kit.Token{first, second}
	start := func(ledger Ledger, peers ...string) *Network {
		n := kit.Must(Start(Options{
			Identity: kit.Must(NewIdentity()), Holder: fixedBlocks{}, Ledger: ledger,
			Listen: []string{"/ip4/127.0.0.1/tcp/0"}, Peers: peers, CatchUp: 50 * time.Millisecond,
		}))
		t.Cleanup(func() { kit.Must(0, n.Close()) })
		return n
	}
	ahead, behind := &plainLedger{known: known, log: []*kit.Token{first}}, &plainLedger{known: known, deferring: true}
	a := start(ahead)
	b := start(behind, a.Addresses()...)
	pending := func() cid.Cid { return b.PendingAgainst(chain.SignedKey{}, first.Links[0].CID) }
	kit.Eventually(t, "what is deferred is pending", func() bool { return pending() == first.CID && !b.CaughtUp().IsZero() })
	behind.mutex.Lock()
	behind.deferring = false
	behind.mutex.Unlock()
	kit.Eventually(t, "it is tried again", func() bool { return len(behind.held()) == 1 && !pending().Defined() })

	ahead.Receive(t.Context(), kit.CAR(second), true)
	a.Revoked([]cid.Cid{second.CID})
	kit.Eventually(t, "a fresh one arrives", func() bool { return len(behind.held()) == 2 })

	session := kit.Must(b.NewSession(t.Context(), nil))
	defer session.Close()
	var answers [][]byte
	session.Inquire(t.Context(), []chain.SignedKey{{1}}, true, func(bundle []byte) { answers = append(answers, bundle) })
	if len(answers) != 1 || !slices.Equal(answers[0], kit.CAR(first)) {
		t.Errorf("an inquiry brought %d bundles", len(answers))
	}
}
