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
	cuts      *prometheus.CounterVec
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
		cuts: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "cacaonode_guard_answers_cut_total", Help: "Open answers that the guard broke off, by code.",
		}, []string{"code"}),
	}
	m.cuts.WithLabelValues(stalledReader)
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
	m.cuts.Describe(out)
}

func (m *metrics) Collect(out chan<- prometheus.Metric) {
	m.decisions.Collect(out)
	m.latency.Collect(out)
	m.cuts.Collect(out)
}

// longestDetail keeps a sender from filling the log.
const longestDetail = 512

// record counts and logs a decision. It logs no query or header, which may hold secrets.
func (v *visit) record(status int, code, cause string) {
	took := time.Since(v.started)
	v.guard.metrics.latency.Observe(took.Seconds())
	if code == allowed {
		v.guard.metrics.allowed.Inc()
	} else {
		v.guard.metrics.decisions.WithLabelValues(strconv.Itoa(status), code).Inc()
	}
	ctx, handler := v.r.Context(), v.guard.logger.Handler()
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

// recordCut counts and logs an answer that was broken off.
func (v *visit) recordCut(reason *refusal) {
	v.guard.metrics.cuts.WithLabelValues(reason.code).Inc()
	shorten := func(text string) string { return text[:min(len(text), longestDetail)] }
	v.guard.logger.Info("guard cut an answer", "code", reason.code, "client", v.r.RemoteAddr,
		"path", shorten(v.signed.Path), "caller", v.decision.Caller, "chain", v.decision.Chain,
		"cause", shorten(reason.cause))
}
