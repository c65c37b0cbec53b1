package guard

import (
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

type metrics struct {
	decisions *prometheus.CounterVec
	allowed   prometheus.Counter
	latency   prometheus.Histogram
}

func newMetrics() *metrics {
	m := &metrics{
		decisions: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "cacaonode_guard_decisions_total", Help: "Requests that the guard decided, by HTTP status and code.",
		}, []string{"status", "code"}),
		latency: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "cacaonode_guard_decision_duration_seconds", Help: "Time to decide, which includes waiting for a body.",
			Buckets: prometheus.ExponentialBuckets(50e-6, 4, 11),
		}),
	}
	m.allowed = m.decisions.WithLabelValues("200", allowed)
	for status, named := range codesByStatus { // so that the first of each shows as an increase
		for _, code := range named {
			m.decisions.WithLabelValues(strconv.Itoa(status), code)
		}
	}
	return m
}

func (m *metrics) Describe(out chan<- *prometheus.Desc) {
	m.decisions.Describe(out)
	m.latency.Describe(out)
}

func (m *metrics) Collect(out chan<- prometheus.Metric) {
	m.decisions.Collect(out)
	m.latency.Collect(out)
}

// longestDetail keeps a sender from filling the log.
const longestDetail = 512

// record counts and logs a decision. It logs no query or header, which may hold secrets.
func (v *visit) record(status int, code, cause string) {
	took := time.Since(v.started)
	if v.metrics.latency.Observe(took.Seconds()); code == allowed {
		v.metrics.allowed.Inc()
	} else {
		v.metrics.decisions.WithLabelValues(strconv.Itoa(status), code).Inc()
	}
	ctx, handler := v.r.Context(), v.logger.Handler()
	if !handler.Enabled(ctx, slog.LevelInfo) {
		return
	}
	line := slog.NewRecord(v.started.Add(took), slog.LevelInfo, "guard refused", 0)
	if status == http.StatusOK {
		line.Message = "guard allowed"
	}
	details := append(make([]slog.Attr, 0, 11), slog.Int("status", status), slog.String("code", code))
	for _, detail := range [...][2]string{
		{"client", v.r.RemoteAddr}, {"method", v.signed.Method}, {"path", v.signed.Path}, {"ability", v.decision.Ability},
		{"caller", v.decision.Caller}, {"owner", v.decision.Owner}, {"chain", v.decision.Chain}, {"cause", cause},
	} {
		if detail[1] != "" {
			details = append(details, slog.String(detail[0], detail[1][:min(len(detail[1]), longestDetail)]))
		}
	}
	line.AddAttrs(details...)
	_ = handler.Handle(ctx, line) // as a logger does
}
