package api

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestAFloodIsCountedAndHidesNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var written strings.Builder
		log := &throttledLog{logger: slog.New(slog.NewTextHandler(&written, nil)), period: throttlePeriod}
		for range linesPerPeriod + 7 {
			log.info("flood")
		}
		log.info("rare")
		time.Sleep(throttlePeriod)
		synctest.Wait()
		log.info("flood")
		log.endPeriod()
		for says, times := range map[string]int{"msg=flood": linesPerPeriod + 1, "msg=rare": 1, "message=flood lines=7": 1, "left lines out": 1} {
			if got := strings.Count(written.String(), says); got != times {
				t.Errorf("the log says %q %d times, want %d", says, got, times)
			}
		}
	})
}
