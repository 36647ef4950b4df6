package server

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/router"
)

const maxScrapes = 4

// metrics reads the node at each scrape. Only the histograms cost in between.
type metrics struct {
	service     *service
	refusals    *refusals
	spfDuration prometheus.Histogram
	eventToFIB  *prometheus.HistogramVec
}

func newMetrics(s *service, refused *refusals) *metrics {
	buckets := []float64{.0001, .00025, .0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10}
	m := &metrics{
		service: s, refusals: refused,
		spfDuration: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "bgpspf_spf_duration_seconds", Help: "Time to compute the primary routes.", Buckets: buckets,
		}),
		eventToFIB: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: "bgpspf_event_to_fib_seconds", Help: "Time from a change until the kernel had the new routes.", Buckets: buckets,
		}, []string{"kind"}),
	}
	// A series that starts at zero lets rate() see the first change.
	m.eventToFIB.WithLabelValues("routes")
	m.eventToFIB.WithLabelValues("prefixes")
	return m
}

func (m *metrics) handler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(m, m.spfDuration, m.eventToFIB, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	// A compressor's buffers would outweigh the page.
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes, DisableCompression: true, ErrorHandling: promhttp.ContinueOnError})
}

// Describe sends nothing, since the series come and go with peers and ports.
func (m *metrics) Describe(chan<- *prometheus.Desc) {}

func (m *metrics) Collect(out chan<- prometheus.Metric) {
	neighbors, links := m.service.neighbors(), m.service.links()
	status := m.service.status(neighbors, links)
	samples := sampler{out: out}
	samples.with("version", status.Version, "node", status.Node.Name).gauge("info", "Always 1; the labels name the node and its version.", 1)
	samples.gauge("ready", "1 once start-up is over.", flag(status.Ready))
	samples.gauge("drained", "1 unless the node is in service.", flag(status.Drain != api.DrainState_DRAIN_STATE_IN_SERVICE))
	for i, key := range m.service.node.Keys().All() {
		samples.with("key", key.String()).gauge("fabric_key_signs", "1 for the fabric key that signs, 0 for those that are only accepted.", flag(i == 0))
	}
	for _, n := range neighbors {
		collectSession(samples.with("address", n.Address, "neighbor", n.Node.GetName()), n)
	}
	for i, l := range links {
		collectLink(samples.with("port", l.Port, "address", l.NeighborAddress, "neighbor", l.Neighbor.GetName()), l)
		if i == 0 || links[i-1].Port != l.Port {
			samples.with("port", l.Port, "reason", l.Refusal).gauge("port_refusing", "1 while the port refuses hellos or BFD packets.", flag(l.Refusal != ""))
		}
	}
	samples.counter("api_refused_total", "API calls that a limit refused.", m.refusals.count.Load())
	m.collectLiveness(samples)
	m.collectLSDB(samples)
	m.collectRoutes(samples)
	if fib := status.Fib; fib != nil {
		samples.gauge("fib_routes", "Routes that the kernel should hold.", float64(fib.Routes))
		samples.gauge("fib_failed_routes", "Routes that the kernel refuses at present.", float64(fib.Failed))
		samples.gauge("fib_nexthop_groups", "Nexthop groups in the kernel.", float64(fib.NexthopGroups))
		samples.counter("fib_errors_total", "Writes that the kernel refused.", fib.Errors)
		samples.counter("fib_repairs_total", "Routes and nexthops that changed under the daemon and were put right.", fib.Repairs)
	}
}

func collectSession(samples sampler, n *api.Neighbor) {
	samples.gauge("session_up", "1 if the BGP session is established.", flag(n.State == api.SessionState_SESSION_STATE_ESTABLISHED))
	samples.counter("session_establishments_total", "How often the session came up.", n.Establishments)
	samples.gauge("session_held_nlri", "NLRI of which we hold the peer's copy.", float64(n.Counters.NlriHeld))
	samples.gauge("session_pending_nlri", "NLRI that wait to be sent to the peer.", float64(n.Counters.NlriPending))
	samples.counter("session_updates_received_total", "BGP-LS-SPF UPDATEs received.", n.Counters.UpdatesReceived)
	samples.counter("session_updates_sent_total", "BGP-LS-SPF UPDATEs sent.", n.Counters.UpdatesSent)
}

func collectLink(samples sampler, l *api.Link) {
	samples.gauge("link_up", "1 if the link can carry traffic.", flag(l.Usable()))
	samples.gauge("link_drained", "1 if either end has drained the link.", flag(l.Drained || l.Status == api.LinkStatus_LINK_STATUS_DRAINED))
	samples.counter("link_flaps_total", "How often the link went down.", l.Flaps)
	if l.Bfd > api.BfdState_BFD_STATE_OFF {
		samples.gauge("bfd_session_up", "1 if the link's BFD session is up.", flag(l.Bfd == api.BfdState_BFD_STATE_UP))
	}
}

func (m *metrics) collectLiveness(samples sampler) {
	c := m.service.node.LinkCounters()
	samples.counter("hellos_sent_total", "Hellos sent.", c.HellosSent)
	samples.counter("hellos_received_total", "Hellos received.", c.HellosReceived)
	samples.counter("hellos_dropped_total", "Hellos that were refused or over the rate limit.", c.HellosRefused+c.HellosRateLimited)
	samples.counter("bfd_packets_sent_total", "BFD packets sent.", c.BFD.Sent)
	samples.counter("bfd_packets_received_total", "BFD packets received.", c.BFD.Received)
	samples.counter("bfd_packets_dropped_total", "BFD packets that were refused or over the rate limit.", c.BFD.Refused+c.BFD.RateLimited)
	samples.counter("bfd_timeouts_total", "BFD sessions that timed out.", c.BFD.Timeouts)
	samples.counter("bfd_late_timers_total", "BFD timers that ran half an interval late, or more.", c.BFD.LateTimers)
}

func (m *metrics) collectLSDB(samples sampler) {
	var counts lsdb.Counts
	var clashes, lacks int
	m.service.node.ReadRouter(func(r *router.Router) {
		counts, clashes, lacks = r.DB.Counts(), len(r.DB.Duplicates()), len(r.DB.Lacks())
	})
	for name, count := range map[string]int{"node": counts.Nodes, "link": counts.Links, "prefix": counts.Prefixes, "other": counts.Other} {
		samples.with("type", name).gauge("lsdb_nlri", "NLRI in the database.", float64(count))
	}
	samples.gauge("lsdb_stale_nlri", "NLRI that have outlived their sessions.", float64(counts.Stale))
	samples.gauge("lsdb_bytes", "The estimated memory of the database and its routes.", float64(counts.Bytes))
	samples.gauge("lsdb_limit_bytes", "The value of limits.database-bytes.", float64(m.service.node.Config().Limits.DatabaseBytes))
	samples.gauge("lsdb_incomplete", "1 while NLRI that a limit refused are missing.", flag(lacks > 0))
	samples.gauge("duplicate_router_ids", "Identities that two nodes use.", float64(clashes))
	for kind, count := range counts.Notices {
		samples.with("kind", lsdb.NoticeKind(kind).String()).counter("lsdb_notices_total", "NLRI that were malformed, refused or otherwise remarkable.", count)
	}
}

func (m *metrics) collectRoutes(samples sampler) {
	var spf decision.Status
	var protection decision.Protection
	m.service.node.ReadDecision(func(d *decision.Decider) { spf, protection = d.Status(), d.Protection() })
	samples.counter("spf_runs_total", "Runs of SPF.", spf.Runs)
	samples.counter("spf_triggers_total", "Changes that asked for SPF.", spf.Triggers)
	for name, count := range map[string]int{"ecmp": protection.ECMP, "backup": protection.Backup, "none": protection.Unprotected} {
		samples.with("protection", name).gauge("routes", "Computed routes, by how they survive a link failure.", float64(count))
	}
}

// sampler sends samples that share their labels.
type sampler struct {
	out           chan<- prometheus.Metric
	names, values []string
}

// with takes label names and values in turn.
func (s sampler) with(labels ...string) sampler {
	s.names, s.values = nil, nil
	for i := 0; i < len(labels); i += 2 {
		s.names, s.values = append(s.names, labels[i]), append(s.values, labels[i+1])
	}
	return s
}

func (s sampler) gauge(name, help string, value float64) {
	s.send(name, help, prometheus.GaugeValue, value)
}

func (s sampler) counter(name, help string, value uint64) {
	s.send(name, help, prometheus.CounterValue, float64(value))
}

func (s sampler) send(name, help string, kind prometheus.ValueType, value float64) {
	description := prometheus.NewDesc("bgpspf_"+name, help, s.names, nil)
	metric, err := prometheus.NewConstMetric(description, kind, value, s.values...)
	if err != nil {
		metric = prometheus.NewInvalidMetric(description, err)
	}
	s.out <- metric
}

func flag(set bool) float64 {
	if set {
		return 1
	}
	return 0
}
