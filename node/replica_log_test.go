package node

import (
	"errors"
	"log/slog"
	"strings"
	"testing"
	"time"
)

func TestAnOutageIsLoggedAgainWhenItsCauseChanges(t *testing.T) {
	var log strings.Builder
	outages := outageLog{logger: slog.New(slog.NewTextHandler(&log, nil))}
	now := time.Now()
	for _, cause := range []error{nil, errors.New("refused"), errors.New("another store"), nil} {
		for range 60 {
			now = now.Add(time.Second)
			outages.note(cause, now)
		}
	}
	for _, words := range []string{"refused", "another store", `msg="the database is back"`} {
		if strings.Count(log.String(), words) != 1 {
			t.Errorf("the log should say %q once:\n%s", words, log.String())
		}
	}
}
