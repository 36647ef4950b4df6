package node

import (
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/logging"
	"github.com/bgpspf/bgpspf/internal/router"
)

// Reload reads the configuration and the key file again and applies the difference. It returns
// whether there was any, and the file's warnings. After an error nothing has changed.
func (n *Node) Reload() (changed bool, warnings []string, err error) {
	n.operationsMu.Lock()
	defer n.operationsMu.Unlock()
	if n.isDone() {
		return false, nil, router.ErrStopping
	}
	defer func() {
		if err != nil {
			n.record(Event{Kind: configEvent, Text: "reload refused; the old settings stay", Cause: err.Error(), Trouble: true})
		}
	}()

	next, warnings, err := n.load()
	if err != nil {
		return false, nil, err
	}
	keys, keyWarnings, err := fabrickey.Load(next.KeyFile)
	if err != nil {
		return false, nil, err
	}
	current, warnings := n.Config(), append(warnings, keyWarnings...)
	if reflect.DeepEqual(current, next) && keys.Equal(n.Keys()) {
		n.record(Event{Kind: configEvent, Text: "reloaded; nothing has changed"})
		return false, warnings, nil
	}
	if fixed := n.needRestart(current, next); len(fixed) > 0 {
		return false, nil, fmt.Errorf("a reload cannot change %s; restart the daemon instead", strings.Join(fixed, ", "))
	}
	if err := n.checkPaths(next); err != nil {
		return false, nil, err
	}
	// The only step that can fail goes first.
	if n.fib != nil && !reflect.DeepEqual(fibSettings(current), fibSettings(next)) {
		if err := n.configureFIB(next); err != nil {
			return false, nil, err
		}
	}
	n.replaceKeys(keys)
	n.configure(current, next)
	n.record(Event{Kind: configEvent, Text: "reloaded"})
	return true, warnings, nil
}

func (n *Node) configure(current, next *config.Config) {
	n.config.Store(next)
	logging.Configure(n.log, next.Log)
	n.links.Configure(n.linkSettings(next))
	n.speaker.SetSecrets(n.Keys(), next.BGP.Password)
	if !reflect.DeepEqual(current.Prefixes, next.Prefixes) {
		n.prefixes.Configure(next.Prefixes)
	}
	mplsReady := n.prepareMPLS(next)
	n.edit(func(now time.Time) {
		n.router.Configure(now, next)
		n.router.SetMPLSReady(now, mplsReady)
	})
	n.wakePeers.raise()

	n.decisionMu.Lock()
	n.decider.Configure(next.SPF)
	n.decisionMu.Unlock()
	n.wakeDecision.raise()
}

// needRestart lists the changed keys that are fixed for the life of the process.
func (n *Node) needRestart(current, next *config.Config) []string {
	var keys []string
	note := func(key string, changed bool) {
		if changed {
			keys = append(keys, key)
		}
	}
	// Writing down a derived identity changes nothing.
	note("as", next.AS != current.AS && next.AS != n.self.ID.AS)
	note("router-id", next.RouterID != current.RouterID && next.RouterID != n.self.ID.RouterID.Addr())
	note("loopback-pool", !reflect.DeepEqual(next.LoopbackPools, current.LoopbackPools))
	note("state-dir", next.StateDir != current.StateDir)
	note("view", next.View != current.View)
	note("bgp.listen-port", next.BGP.ListenPort != current.BGP.ListenPort)
	note("bgp.gobgp-config", next.BGP.GoBGPConfig != current.BGP.GoBGPConfig)
	note("bgp.cluster-id", next.BGP.ClusterID != current.BGP.ClusterID)
	note("bgp.grace-time", next.BGP.GraceTime != current.BGP.GraceTime)
	note("[api]", next.API != current.API)
	note("[http]", next.HTTP != current.HTTP)
	note("fib.enabled", next.FIB.Enabled != current.FIB.Enabled)
	note("fib.protocol", next.FIB.Protocol != current.FIB.Protocol)
	note("fib.resilient", next.FIB.Resilient != current.FIB.Resilient)
	note("limits.request-bytes", next.Limits.RequestBytes != current.Limits.RequestBytes)
	return keys
}
