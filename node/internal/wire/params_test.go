package wire

import (
	"slices"
	"testing"
	"time"

	"github.com/cacaonode/cacaonode/node"
)

func TestOwnerIsAcceptedButRootIsSent(t *testing.T) {
	for query, want := range map[string][]string{
		"owner=a":        {"root=a"},
		"owner=a&root=b": {"root=a&root=b", "root=b&root=a"},
	} {
		params := Judging(&node.Options{})
		if err := params.Decode(query); err != nil || !slices.Contains(want, params.Encode()) {
			t.Errorf("%s is sent as %s: %v", query, params.Encode(), err)
		}
	}
}

func TestTimesMayBeRelative(t *testing.T) {
	const day = 24 * time.Hour
	for text, offset := range map[string]time.Duration{"now": 0, "2d+ago": -2 * day, "1w%20ago": -7 * day, "1w": 7 * day, "1h30m+ago": -90 * time.Minute} {
		var o node.Options
		if err := Judging(&o).Decode("at=" + text); err != nil || (time.Until(*o.At)-offset).Abs() > time.Minute {
			t.Errorf("%s is %v: %v", text, o.At, err)
		}
	}
	for _, query := range []string{"at=0", "at=ago", "at=-1h+ago", "at=now+ago", "at=20000w", "skew=20000w", "skew=now", "skew=1w+ago"} {
		if Judging(&node.Options{}).Decode(query) == nil {
			t.Errorf("%s is accepted", query)
		}
	}
	var o node.Options
	if err := Judging(&o).Decode("at=2026-01-31T09:00:00+02:00&skew=1w"); err != nil || o.At.UTC().Hour() != 7 || *o.Skew != 7*day {
		t.Errorf("got %v and %v: %v", o.At, o.Skew, err)
	}
}
