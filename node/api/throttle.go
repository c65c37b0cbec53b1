package api

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	linesPerPeriod = 100
	throttlePeriod = 10 * time.Second
)

// throttledLog writes at info, at a bounded rate. Each message has an allowance of its own, so that a flood
// of one cannot hide another.
type throttledLog struct {
	logger *slog.Logger
	period time.Duration

	mutex  sync.Mutex
	counts map[string]int // in this period, by message
	timer  *time.Timer    // ends the period; nil between periods
}

func (l *throttledLog) info(message string, attributes ...slog.Attr) {
	if ctx := context.Background(); l.logger.Enabled(ctx, slog.LevelInfo) && l.allows(message) {
		l.logger.LogAttrs(ctx, slog.LevelInfo, message, attributes...)
	}
}

func (l *throttledLog) allows(message string) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.timer == nil {
		l.counts, l.timer = map[string]int{}, time.AfterFunc(l.period, l.endPeriod)
	}
	l.counts[message]++
	return l.counts[message] <= linesPerPeriod
}

// endPeriod says how many lines were left out.
func (l *throttledLog) endPeriod() {
	l.mutex.Lock()
	counts := l.counts
	if l.timer != nil {
		l.timer.Stop()
	}
	l.counts, l.timer = nil, nil
	l.mutex.Unlock()
	for message, count := range counts {
		if count > linesPerPeriod {
			l.logger.Info("left lines out of the log", "message", message, "lines", count-linesPerPeriod)
		}
	}
}
