package chain_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

func expectTooLarge(t *testing.T, verdict *chain.Verdict, setting string) {
	t.Helper()
	if expect(t, verdict, "invalid too_large"); !strings.Contains(fmt.Sprint(verdict.Problems), "(limits."+setting+")") {
		t.Errorf("%.300v does not name limits.%s", verdict.Problems, setting)
	}
}

func TestBothSidesOfEachLimit(t *testing.T) {
	for _, limit := range kit.Limits() {
		t.Run(limit.Name, func(t *testing.T) {
			t.Parallel()
			expect(t, verifyInput(t, limit.Under()), "valid")
			expectTooLarge(t, verifyInput(t, limit.Over()), limit.Setting)
		})
	}
}

func TestDepthIsTheLongestPath(t *testing.T) {
	line := kit.Line("line", 5)
	tip := kit.App("line/4").Give(app, "", kit.All(line)...) // it names every token, so each is first met at depth two
	expectTooLarge(t, verify(tip, chain.Options{Limits: chain.Limits{Depth: 5}}), "depth")
}

// agreeable is a chain on which every contract accepts every signature.
type agreeable struct{ calls int }

func (*agreeable) Serves(string) bool { return true }

func (a *agreeable) Call(context.Context, string, *[20]byte, []byte) ([]byte, error) {
	a.calls++
	return append([]byte{0x16, 0x26, 0xba, 0x7e}, make([]byte, 28)...), nil
}

func TestRPCCallsAreCounted(t *testing.T) {
	line := func(depth int) (tip *kit.Token) {
		for parents := []*kit.Token{}; depth > 0; depth-- {
			message := kit.Must(wallet.Draft(wallet, "a/b x:", parents...).Message(chain.Limits{}))
			tip = &kit.Token{Block: kit.Must(chain.Assemble(message, "0x01", chain.Options{})), Links: parents}
			parents = []*kit.Token{tip}
		}
		return tip
	}
	expect(t, verify(line(16), chain.Options{Contracts: &agreeable{}}), "valid")
	endpoint := &agreeable{}
	if expectTooLarge(t, verify(line(17), chain.Options{Contracts: endpoint}), "rpc_calls"); endpoint.calls != 16 {
		t.Errorf("made %d calls", endpoint.calls)
	}
}
