package sim

import (
	"strings"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/te"
)

// announcedEngineering returns what a node's own NLRI say, and how many of its links have a label.
func announcedEngineering(t *testing.T, n *Node) (settings te.Settings, labels int) {
	t.Helper()
	for _, record := range n.Router().DB.TopologyRecords(0, 1000) {
		if !record.Own {
			continue
		}
		nlri, err := bgpls.ParseNLRI(record.NLRI)
		if err != nil {
			t.Fatal(err)
		}
		attribute, err := bgpls.ParseAttribute(nlri.Type, record.Attribute)
		if err != nil {
			t.Fatal(err)
		}
		if nlri.Type == bgpls.NodeNLRI {
			settings = te.SettingsOf(&attribute)
		} else if te.LinkOf(&attribute).Label != 0 {
			labels++
		}
	}
	return settings, labels
}

func TestAnImposedViewSuspendsTrafficEngineering(t *testing.T) {
	f := New(1, Options{Peering: config.PeerPerLink, Delay: time.Millisecond})
	var events strings.Builder
	f.Trace = &events
	leaves, spines, _ := f.AddClos(Clos{Pods: 1, Leaves: 2, Spines: 2, MarkLeaves: true})
	leaf := leaves[0]
	leaf.Config.TE = te.Settings{Weighted: true, Guided: true, Variance: 2}
	leaf.Config.MPLS.Enabled, leaf.Config.MPLS.Block = true, te.Block{First: 16000, Size: 1000}
	f.StartAll()
	check(t, f)
	leaf.process.edit(func(now time.Time) { leaf.Router().SetMPLSReady(now, true) })

	expect := func(on bool, event string) {
		t.Helper()
		if err := f.Quiesce(); err != nil {
			t.Fatal(err)
		}
		s, labels := announcedEngineering(t, leaf)
		if leaf.holdsView() == on || s.On() != on || (labels > 0) != on || !strings.Contains(events.String(), event) {
			t.Fatalf("view %v, %+v, %d labels; want engineering %v and %q in:\n%s", leaf.holdsView(), s, labels, on, event, &events)
		}
		events.Reset()
	}
	impose := func(view config.View) {
		for _, spine := range spines {
			spine.Crash(true, false)
			spine.Config.Links[0].View = view
			spine.Start()
		}
	}
	expect(true, "")
	full := spines[0].Config.Links[0].View
	impose(config.ViewDefault)
	expect(false, "a neighbour imposes a default view")
	impose(full)
	expect(true, "the default view has ended")
}
