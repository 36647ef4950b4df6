package config

import (
	"math"
	"time"

	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/tiers"
)

// MaxLinkMetric leaves room above a configured metric for a drain to add to it.
const MaxLinkMetric = 1<<24 - 1

// DrainedMetric is what a finished drain adds to a metric.
const DrainedMetric = MaxLinkMetric + 1

// maxRouteMetric keeps routes and their backups ahead of the discard routes.
const maxRouteMetric = 3_999_999_998

const maxPodGroups = 4096

const (
	minHoldTime  = 3 * time.Second // RFC 4271 section 4.2
	maxHoldTime  = math.MaxUint16 * time.Second
	maxGraceTime = 4095 * time.Second // RFC 4724 section 3
	minInterval  = 10 * time.Millisecond
	day          = 24 * time.Hour
)

func (r *reader) topKeys() []key {
	c := r.config
	return []key{
		{"name", parsed(&c.Name, parseName)},
		{"as", asNumber(&c.AS, false)},
		{"router-id", parsed(&c.RouterID, parseIdentifier)},
		{"state-dir", parsed(&c.StateDir, r.parsePath)},
		{"key-file", r.file(&c.KeyFile)},
		{"role", choice(&c.Role, RoleLeaf, "")},
		{"view", viewChoice(&c.View)},
		{"default-metric", integer(&c.DefaultMetric, 0, MaxLinkMetric)},
		{"aggregates", prefixSet(&c.Aggregates)},
		{"tier", integer(&c.Tier, 0, tiers.Max)},
		{"pod", integer(&c.Pod, 1, math.MaxUint16)},
		{"last-resort", boolean(&c.LastResort)},
		{"loopback-pool", prefixSet(&c.LoopbackPools)},
		{"log", r.table(r.logKeys())},
		{"bgp", r.table(r.bgpKeys())},
		{"spf", r.table(r.spfKeys())},
		{"api", r.table(r.apiKeys())},
		{"http", r.table(r.httpKeys())},
		{"fib", r.table(r.fibKeys())},
		{"mpls", r.table(r.mplsKeys())},
		{"limits", r.table(r.limitKeys())},
		{"link", entries(r.readLink)},
		{"neighbor", entries(r.readNeighbor)},
		{"prefix", entries(r.readPrefix)},
		{"path", entries(r.readPath)},
	}
}

func (r *reader) logKeys() []key {
	log := &r.config.Log
	return []key{
		{"level", choice(&log.Level, "error", "warn", "warning", "info", "debug", "trace")},
		{"format", choice(&log.Format, "text", "json")},
	}
}

func (r *reader) bgpKeys() []key {
	bgp := &r.config.BGP
	return []key{
		{"listen-port", integer(&bgp.ListenPort, 1, math.MaxUint16)},
		{"gobgp-config", r.file(&bgp.GoBGPConfig)},
		{"peering", choice(&bgp.Peering, PeerPerLink, PeerPerNeighbor, PeerReflectors, PeerSparsely)},
		{"learn-reflectors", boolean(&bgp.LearnReflectors)},
		{"cluster-id", parsed(&bgp.ClusterID, parseIdentifier)},
		{"hold-time", seconds(&bgp.HoldTime, minHoldTime, maxHoldTime)},
		{"password", parsed(&bgp.Password, parsePassword)},
		{"wait-for-end-of-rib", boolean(&bgp.WaitForEndOfRIB)},
		{"end-of-rib-limit", duration(&bgp.EndOfRIBLimit, 0, day)},
		{"min-advertisement-interval", duration(&bgp.MinAdvertisementInterval, 0, time.Hour)},
		{"link-down-advertise", duration(&bgp.LinkDownAdvertise, 0, time.Hour)},
		{"prefix-down-advertise", duration(&bgp.PrefixDownAdvertise, 0, time.Hour)},
		{"self-readvertise-delay", duration(&bgp.SelfReadvertiseDelay, minInterval, time.Hour)},
		{"grace-time", duration(&bgp.GraceTime, 0, maxGraceTime)},
		{"stale-time", duration(&bgp.StaleTime, 0, day)},
	}
}

func (r *reader) spfKeys() []key {
	spf := &r.config.SPF
	return []key{
		{"initial-delay", duration(&spf.InitialDelay, 0, time.Minute)},
		{"short-delay", duration(&spf.ShortDelay, 0, time.Minute)},
		{"long-delay", duration(&spf.LongDelay, 0, time.Minute)},
		{"time-to-learn", duration(&spf.TimeToLearn, 0, time.Hour)},
		{"hold-down", duration(&spf.HoldDown, 0, time.Hour)},
		{"alternates", choice(&spf.Alternates, AlternatesLoopFree, AlternatesDownstream, AlternatesOff)},
		{"variance", integer(&r.config.TE.Variance, 1, maxVariance)},
		{"guided", boolean(&r.config.TE.Guided)},
		{"drain-step", duration(&spf.DrainStep, 0, time.Minute)},
	}
}

func (r *reader) apiKeys() []key {
	api := &r.config.API
	return []key{
		{"listen", parsed(&api.Listen, r.parseAPIListen)},
		{"tls-cert", r.file(&api.TLSCert)},
		{"tls-key", r.file(&api.TLSKey)},
		{"client-ca", r.file(&api.ClientCA)},
		{"insecure", boolean(&api.Insecure)},
	}
}

func (r *reader) httpKeys() []key {
	http := &r.config.HTTP
	return []key{
		{"listen", parsed(&http.Listen, orEmpty(parseHostPort))},
		{"web", boolean(&http.Web)},
	}
}

func (r *reader) fibKeys() []key {
	fib := &r.config.FIB
	return []key{
		{"enabled", boolean(&fib.Enabled)},
		{"table", namedInteger(&fib.Table, tableNames, 1, math.MaxUint32)},
		{"protocol", integer(&fib.Protocol, 5, math.MaxUint8)}, // 0 to 4 are the kernel's and the operator's
		{"metric", integer(&fib.Metric, 1, maxRouteMetric)},    // IPv6 reads 0 as 1024
		{"weights", weights(&r.config.TE.Weighted)},
		{"resilient", boolean(&fib.Resilient)},
		{"pod-groups", integer(&fib.PodGroups, 0, maxPodGroups)},
		{"source-ipv4", parsed(&fib.SourceIPv4, sourceParser(4))},
		{"source-ipv6", parsed(&fib.SourceIPv6, sourceParser(6))},
		{"discard", prefixSet(&fib.Discard)},
		{"nexthop-compat-mode", optionalBoolean(&fib.NexthopCompatMode)},
	}
}

func (r *reader) limitKeys() []key {
	limits := &r.config.Limits
	return []key{
		{"nlri-per-peer", integer(&limits.NLRIPerPeer, 1, math.MaxInt32)},
		{"nlri-per-originator", integer(&limits.NLRIPerOriginator, 1, math.MaxInt32)},
		{"nodes", integer(&limits.Nodes, 1, math.MaxInt32)},
		{"database-bytes", integer(&limits.DatabaseBytes, minDatabaseBytes, math.MaxInt/2)},
		{"neighbors-per-port", integer(&limits.NeighborsPerPort, 1, math.MaxUint16)},
		{"packet-rate", integer(&limits.PacketRate, 1, math.MaxInt32)},
		{"watchers", integer(&limits.Watchers, 1, math.MaxUint16)},
		{"request-bytes", integer(&limits.RequestBytes, 1024, math.MaxInt32)},
	}
}

func linkKeys(link *Link) []key {
	return []key{
		{"interface", parsed(&link.Interface, parseInterface)},
		{"metric", integer(&link.Metric, 1, MaxLinkMetric)},
		{"reverse-metric", integer(&link.ReverseMetric, 0, MaxLinkMetric)},
		{"bandwidth", bandwidth(&link.Bandwidth)},
		{"srlg", riskGroups(&link.SRLG)},
		{"colors", colors(&link.Colors)},
		{"hello", optionalBoolean(&link.Hello)},
		{"hello-interval", duration(&link.HelloInterval, minInterval, time.Minute)},
		{"view", viewChoice(&link.View)},
		{"may-originate", originLimit(&link.MayOriginate)},
		{"bfd", boolean(&link.BFD)},
		{"bfd-interval", duration(&link.BFDInterval, minInterval, time.Minute)},
		{"bfd-multiplier", integer(&link.BFDMultiplier, 1, math.MaxUint8)},
	}
}

func neighborKeys(n *Neighbor) []key {
	return []key{
		{"address", peerAddress(n)},
		{"as", asNumber(&n.AS, true)},
		{"port", integer(&n.Port, 1, math.MaxUint16)},
		{"local-address", parsed(&n.LocalAddress, parseUnicast)},
		{"passive", boolean(&n.Passive)},
		{"password", parsed(&n.Password, parsePassword)},
		{"fabric-key", optionalBoolean(&n.FabricKey)},
		{"ttl-security", integer(&n.TTLSecurity, 0, math.MaxUint8)},
		{"hold-time", seconds(&n.HoldTime, minHoldTime, maxHoldTime)},
		{"families", families(&n.Families)},
		{"reflector", boolean(&n.Reflector)},
		{"route-reflector-client", boolean(&n.RouteReflectorClient)},
		{"view", viewChoice(&n.View)},
		{"may-originate", originLimit(&n.MayOriginate)},
		{"bfd", boolean(&n.BFD)},
		{"remote-link-id", integer(&n.RemoteLinkID, 0, math.MaxUint32)},
	}
}

func prefixKeys(p *prefixEntry) []key {
	return append([]key{
		{"cidr", list(&p.cidrs, locatedPrefix)},
		{"interface", parsed(&p.Interface, parseInterface)},
		{"import-protocol", namedInteger(&p.kernel.Protocol, protocolNames, 0, math.MaxUint8)},
		{"import-table", namedInteger(&p.kernel.Table, tableNames, 1, math.MaxUint32)},
		{"filter", prefixSet(&p.Filter)},
		{"metric", integer(&p.Metric, 0, math.MaxUint32)},
		{"tag", integer(&p.Tag, 0, math.MaxUint32)},
	}, intentKeys(&p.intent)...)
}

// A section lists the keys under one header.
type section struct {
	header string
	keys   []string
}

func sections() []section {
	r := &reader{config: &Config{}}
	return []section{
		{topLevel, keyNames(r.topKeys())},
		{"[log]", keyNames(r.logKeys())},
		{"[bgp]", keyNames(r.bgpKeys())},
		{"[spf]", keyNames(r.spfKeys())},
		{"[api]", keyNames(r.apiKeys())},
		{"[http]", keyNames(r.httpKeys())},
		{"[fib]", keyNames(r.fibKeys())},
		{"[mpls]", keyNames(r.mplsKeys())},
		{"[limits]", keyNames(r.limitKeys())},
		{"[[link]]", keyNames(linkKeys(&Link{}))},
		{"[[neighbor]]", keyNames(neighborKeys(&Neighbor{}))},
		{"[[prefix]]", keyNames(prefixKeys(&prefixEntry{}))},
		{"[[path]]", keyNames(pathKeys(&te.Path{}))},
	}
}
