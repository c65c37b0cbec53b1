package api

import (
	"cmp"
	"net/http"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/node"
)

const namespace = "cacaonode"

type metrics struct {
	registry                              *prometheus.Registry
	verdicts, problems, imports, requests *prometheus.CounterVec
	latency                               *prometheus.HistogramVec
}

func newMetrics(n *node.Node) *metrics {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Namespace: namespace, Name: name, Help: help}, labels)
	}
	m := &metrics{
		registry: prometheus.NewRegistry(),
		verdicts: counter("verdicts_total", "Verdicts given, by status.", "status"),
		problems: counter("verdict_problems_total", "Verdicts that had a problem with this code.", "code"),
		imports:  counter("imported_roots_total", "Tips given to import, by whether they were stored.", "stored"),
		requests: counter("http_requests_total", "Requests answered, by route and HTTP status.", "route", "status"),
		latency: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Namespace: namespace, Name: "http_request_duration_seconds", Help: "Time to answer, by route.",
			Buckets: prometheus.ExponentialBuckets(50e-6, 4, 11),
		}, []string{"route"}),
	}
	for _, status := range []chain.Status{chain.Valid, chain.Invalid, chain.Incomplete} {
		m.verdicts.WithLabelValues(string(status))
	}
	m.registry.MustRegister(m.verdicts, m.problems, m.imports, m.requests, m.latency, nodeCollector{n, time.Now()},
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return m
}

func (m *metrics) handler() http.Handler {
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{})
}

func (m *metrics) observer(route string) func(status int, took time.Duration) {
	latency, answered := m.latency.WithLabelValues(route), m.requests.WithLabelValues(route, "200")
	return func(status int, took time.Duration) {
		latency.Observe(took.Seconds())
		if status == 0 || status == http.StatusOK {
			answered.Inc()
		} else {
			m.requests.WithLabelValues(route, strconv.Itoa(status)).Inc()
		}
	}
}

func (m *metrics) count(verdict *node.Verdict) {
	m.verdicts.WithLabelValues(string(verdict.Status)).Inc()
	counted := map[chain.Code]bool{}
	for _, problem := range verdict.Problems {
		if !counted[problem.Code] {
			counted[problem.Code] = true
			m.problems.WithLabelValues(string(problem.Code)).Inc()
		}
	}
}

func (m *metrics) countImport(result node.Imported) {
	m.imports.WithLabelValues(strconv.FormatBool(result.Stored)).Inc()
}

// nodeCollector reads the node's own figures at each scrape.
type nodeCollector struct {
	node    *node.Node
	started time.Time
}

func (c nodeCollector) Describe(descriptions chan<- *prometheus.Desc) {
	prometheus.DescribeByCollect(c, descriptions)
}

func (c nodeCollector) Collect(out chan<- prometheus.Metric) {
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	stats := c.node.Stats()
	caughtUp := 0.0
	if !stats.CaughtUp.IsZero() {
		caughtUp = float64(stats.CaughtUp.UnixMilli()) / 1e3
	}
	for _, figure := range []struct {
		name, help string
		kind       prometheus.ValueType
		value      float64
	}{
		{"store_tokens", "Tokens in the store.", gauge, float64(stats.Store.Tokens)},
		{"store_roots", "Tips in the store.", gauge, float64(stats.Store.Roots)},
		{"store_revocations", "Revocations in force.", gauge, float64(stats.Store.Revocations)},
		{"store_cache_bytes", "Bytes of fetched tokens that may be dropped.", gauge, float64(stats.Store.CacheBytes)},
		{"store_size_bytes", "Bytes that the store takes on disk.", gauge, float64(stats.Store.DiskBytes)},
		{"peers", "Connected peers.", gauge, float64(stats.Peers)},
		{"fetched_blocks_total", "Blocks received from peers.", counter, float64(stats.FetchedBlocks)},
		{"fetches_complete_total", "Fetches that found all that a chain lacked.", counter, float64(stats.WholeFetches)},
		{"fetches_incomplete_total", "Fetches that left a token missing.", counter, float64(stats.ShortFetches)},
		{"announcements_total", "Provider records put in a DHT.", counter, float64(stats.Announced)},
		{"revocations_pending", "Revocations that are said to exist, and could not be taken yet.", gauge, float64(stats.Pending)},
		{"revocations_caught_up_timestamp_seconds", "When the node last had all of a peer's revocations; 0 if not since it started.", gauge, caughtUp},
		{"revocations_staleness_seconds", "Time since then, or since the node started.", gauge, time.Since(cmp.Or(stats.CaughtUp, c.started)).Seconds()},
	} {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(namespace+"_"+figure.name, figure.help, nil, nil), figure.kind, figure.value)
	}
}
