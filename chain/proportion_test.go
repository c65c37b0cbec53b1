package chain_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/testdata/kit"
)

// allocatedBy stands in for time as well as memory: all work on a token allocates.
func allocatedBy(work func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

// echoing states one resource, which JSON spells six times as long, for many abilities.
func echoing(resourceSize, abilities int) string {
	list := make([]string, abilities)
	for i := range list {
		list[i] = fmt.Sprintf(`"a/%d":[{}]`, i)
	}
	return `"x:` + strings.Repeat("<", resourceSize-2) + `":{` + strings.Join(list, ",") + "}"
}

func TestAVerdictIsInProportionToItsChain(t *testing.T) {
	echo := ofVersion("0.10.0", app, echoing(4096, 4096))
	line := job.Give(job, "*/* x:/")
	for range 250 {
		line = job.Give(job, "*/* x:/", line)
	}
	var grants []string
	for i := range 4096 {
		grants = append(grants, fmt.Sprint("a/b x:/", i))
	}
	for name, c := range map[string]struct {
		tip  *kit.Token
		want string
	}{
		"a long resource above the tip": {job.Give(app, "", echo), "valid"},
		"in a forgery":                  {ofVersion("0.10.0", app.Forger(), echoing(4096, 4096)), "invalid bad_signature"},
		"in the tip":                    {echo, "invalid too_large"},
		"many long paths":               {job.Give(app, strings.Join(grants, "; "), line), "invalid too_large"},
	} {
		verdict := verify(c.tip, chain.Options{})
		if expect(t, verdict, c.want); len(kit.Must(json.Marshal(verdict))) > 20*len(kit.CAR(c.tip)) {
			t.Errorf("%s: %d bytes of answer", name, len(kit.Must(json.Marshal(verdict))))
		}
	}
	if link := verify(echo, chain.Options{}).Tokens[0]; len(link.Grants)+link.GrantsOmitted != 4096 {
		t.Errorf("%d grants are listed and %d omitted", len(link.Grants), link.GrantsOmitted)
	}
	if needs := load(echo).Needs(chain.Options{}); needs != nil {
		t.Errorf("it cannot be exported: %v", needs)
	}
}

func wideTip() *kit.Token {
	var parents []*kit.Token
	for i := range 32 {
		parents = append(parents, job.Give(app, fmt.Sprint("nonce=", i, "; a/b x:", strings.Repeat(" {}", 4096))))
	}
	return app.Give(job, "", parents...)
}

func TestWorkStopsOnceItsBudgetIsSpent(t *testing.T) {
	loaded := load(wideTip())
	spent := allocatedBy(func() {
		expectTooLarge(t, kit.Must(loaded.Verify(t.Context(), atNow(chain.Options{Limits: chain.Limits{ComparedBytes: 1000}}))), "compared_bytes")
	})
	if spent > 100_000 {
		t.Errorf("judging allocated %d bytes", spent)
	}
}

func TestWorkStopsWhenItIsInterrupted(t *testing.T) {
	tip, stop, asked := wideTip(), errors.New("stop"), 0
	options := atNow(chain.Options{Interrupted: func() error {
		if asked++; asked < 4 {
			return nil
		}
		return stop
	}})
	if _, err := chain.Load(t.Context(), kit.Holding(tip), tip.CID, options); !errors.Is(err, stop) || asked > 5 {
		t.Errorf("loading gave %v, after %d questions", err, asked)
	}
	asked = 0
	if verdict, err := load(tip).Verify(t.Context(), options); !errors.Is(err, stop) || verdict != nil || asked > 4 {
		t.Errorf("judging gave %v, after %d questions", err, asked)
	}
}
