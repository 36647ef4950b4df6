package loss

import (
	"context"
	"fmt"
	"os"
	"syscall"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
)

// downNoticeTime outlasts link-down-advertise, after which a dead link is withdrawn.
const downNoticeTime = 2500 * time.Millisecond

func uplink(t *trial) *lab.Port { return t.Port("leaf1", "spine1") }

func linkFailures() Series {
	restore := func(t *trial) {
		t.do(uplink(t).Restore)
		t.settle()
	}
	return Series{Name: "links", Spec: lab.Clos(2, 2), from: "leaf1", to: "leaf2", steps: []step{
		{name: "Reloads: no change, a new prefix, a bad file", lossless: true, run: reload},
		{name: "An uplink loses carrier", prepare: (*trial).settle, run: func(t *trial) {
			t.do(uplink(t).Cut)
			t.converge()
		}},
		{name: "The uplink returns", run: restore},
		{name: "An uplink is cut silently", run: func(t *trial) {
			t.do(uplink(t).CutSilently)
			t.converge()
			t.expect(t.shows("leaf1", "show events", "link to spine1 is down"))
		}},
		{name: "An uplink fails in one direction", prepare: restore, run: func(t *trial) {
			t.do(uplink(t).CutOneWay)
			t.converge()
		}},
		{name: "The one-way link stays unused", lossless: true, run: func(t *trial) {
			t.until(t.shows("leaf1", "show links", "spine1", "one-way"))
			t.expect(t.Converged)
		}},
		{name: "An uplink flaps until it is damped", prepare: restore, run: flap},
		{name: "The damping ends", run: (*trial).converge},
	}}
}

func flap(t *trial) {
	damped := t.linkIs("leaf1", "spine1", api.LinkStatus_LINK_STATUS_DAMPED)
	t.until(func(ctx context.Context) error {
		err := damped(ctx)
		if err != nil && t.linkIs("leaf1", "spine1", api.LinkStatus_LINK_STATUS_UP)(ctx) == nil {
			t.do(uplink(t).Cut)
			t.until(t.linkIs("leaf1", "spine1", api.LinkStatus_LINK_STATUS_NO_CARRIER))
			t.do(uplink(t).Restore)
		}
		return err
	})
	t.until(t.shows("leaf1", "show links", "spine1", "damped", "s left"), t.reaches("leaf2", "leaf1", "spine2"))
}

func reload(t *trial) {
	leaf := t.Node("leaf1")
	noReset, noChange := t.noReset("leaf1"), t.kernelUnchanged("leaf2")
	t.do(func() error {
		return leaf.Configure("[bgp]\nhold-time = '9s'\n[fib]\nmetric = 20\n[spf]\nalternates = 'loop-free'")
	})
	t.until(t.shows("leaf1", "show events", "nothing has changed"))
	t.expect(t.shows("leaf1", "reload", "nothing has changed"), noReset, noChange)

	t.do(func() error { return leaf.SetPrefixes(lab.Prefix{Prefix: addedPrefix}) })
	t.converge()

	t.do(func() error { return os.WriteFile(leaf.ConfigPath(), []byte("[[link]]\nmetirc = 5\n"), 0o600) })
	t.signal(syscall.SIGHUP, "leaf1")
	t.until(t.shows("leaf1", "show events", "reload refused", "metirc"))
	t.expect(t.Converged, noReset)
}

// localRepair takes SPF out of the picture, to show what repairs traffic without it.
func localRepair() Series {
	const slowSPF = "[spf]\ninitial-delay = '1m'\nshort-delay = '1m'\nlong-delay = '1m'\n"
	// Without BFD and with slow hellos, c does not notice that its neighbours are frozen.
	const deaf = "bfd = false\nhello-interval = '30s'"
	spec := lab.Ring("a", "b", "c")
	spec.TOML, spec.Links[1].TOML, spec.Links[2].TOML = "[bgp]\nhold-time = '90s'", deaf, deaf

	detour := func(t *trial) { t.until(t.reaches("a", "b", "c"), t.reaches("b", "a", "c")) }
	return Series{Name: "backups", Spec: spec, from: "a", to: "b", steps: []step{
		{name: "Carrier loss, with the daemons under SIGSTOP", prepare: backedUp, run: func(t *trial) {
			t.signal(syscall.SIGSTOP, "a", "b")
			t.do(t.Port("a", "b").Cut)
			detour(t)
			t.flowing()
			t.signal(syscall.SIGCONT, "a", "b")
			t.converge()
		}},
		{
			name: "A silent cut, with SPF delayed by a minute",
			prepare: func(t *trial) {
				t.do(t.Port("a", "b").Restore)
				backedUp(t)
				t.configure("a", slowSPF)
				t.configure("b", slowSPF)
			},
			run: func(t *trial) {
				noSPF := t.unchanged("the number of SPF runs", func(ctx context.Context) (string, error) {
					answer, err := t.Node("a").API().GetSpf(ctx, new(api.GetSpfRequest))
					return fmt.Sprint(answer.GetSpf().GetRuns()), err
				})
				t.do(t.Port("a", "b").CutSilently)
				detour(t)
				t.flowing()
				t.expect(noSPF)
			},
		},
	}}
}

// backedUp waits until the daemon shows its backups and the kernel has them.
func backedUp(t *trial) {
	t.settle()
	t.until(t.shows("a", "show routes", loopback(t.Node("b")).String(), "b(b)", "c(c)"), t.shows("a", "show protection", "4 of 4 routes"))
	for _, name := range []string{"a", "b"} {
		t.until(func(context.Context) error {
			routes, err := t.Node(name).Routes()
			if want := 2 * len(t.Node(name).Expected()); err == nil && len(routes) != want {
				err = fmt.Errorf("%s has %d routes, want %d with the backups", name, len(routes), want)
			}
			return err
		})
	}
}
