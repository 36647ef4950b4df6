package kernel

import (
	"errors"
	"os"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/lab/rtnl"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(testenv.RunIsolated(m)) }

const firstGroup, groups, routesPerGroup = 100, 20, 50

// rig is a node with three ports, whose routes are spread over groups of all three.
type rig struct {
	observer, writer *Socket
	family           Family
}

func newRig(t *testing.T, family Family) (r rig) {
	t.Helper()
	testenv.NeedIsolation(t)
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	spec := lab.Line("a", "b").Parallel(3)
	spec.PinNeighbors, spec.Nodes = true, []lab.NodeSpec{{Name: "a", External: true}, {Name: "b", External: true}}
	fabric, err := lab.Build(t.Context(), spec, lab.Options{Dir: t.TempDir()})
	must(err)
	t.Cleanup(fabric.Close)
	for _, s := range []**Socket{&r.observer, &r.writer} {
		*s, err = Open(fabric.Nodes[0])
		must(err)
		t.Cleanup((*s).Close)
	}
	r.family = family
	_, err = r.writer.addGroup(0b111) // its members have the IDs 1 to 3
	must(errors.Join(err, r.setGroups(0, groups, 1, 2, 3)))
	var all batches
	for i := range groups * routesPerGroup {
		all.addRoute(unix.RTM_NEWROUTE, create, family, i, unix.RTPROT_BOOT, unix.RTN_UNICAST, rtnl.Number(rtnl.RouteNexthopID, uint32(firstGroup+i/routesPerGroup)))
	}
	_, err = r.writer.write(all)
	must(err)
	return r
}

func (r rig) setGroups(from, to uint32, members ...uint32) (err error) {
	var list []byte
	for _, id := range members {
		list = native.AppendUint32(native.AppendUint32(list, id), 0)
	}
	for id := firstGroup + from; id < firstGroup+to; id++ {
		err = errors.Join(err, r.writer.conn.Ask(nil, unix.RTM_NEWNEXTHOP, unix.NLM_F_CREATE|unix.NLM_F_REPLACE|unix.NLM_F_ACK,
			make([]byte, rtnl.SizeofNhmsg), rtnl.Number(unix.NHA_ID, id), rtnl.Attribute{Kind: unix.NHA_GROUP, Value: list}))
	}
	return err
}

func (r rig) losesThirdPort() Change {
	all := func(ports Ports) Table { return slices.Repeat(Table{ports}, groups*routesPerGroup) }
	return Change{Socket: r.observer, Family: r.family, Before: all(0b111), After: all(0b011)}
}

func TestTheClockRunsUntilTheLastGroupIsRight(t *testing.T) {
	for _, family := range []Family{IPv4, IPv6} {
		r := newRig(t, family)
		var beforeLast time.Duration
		took, err := MeasureUnchecked(t.Context(), testenv.Patience, func() error {
			start := time.Now()
			err := r.setGroups(1, groups, 1, 2)
			time.Sleep(5 * time.Millisecond) // the straggler that is to be noticed
			beforeLast = time.Since(start)
			return errors.Join(err, r.setGroups(0, 1, 1, 2))
		}, r.losesThirdPort())
		if err != nil || took < beforeLast {
			t.Errorf("%s: it took %v, but the last group was written after %v (%v)", family, took, beforeLast, err)
		}
	}
}

func TestAGroupThatIsMendedBeforeItsProbeIsNoticed(t *testing.T) {
	r := newRig(t, IPv4)
	s := r.observer
	_, err := s.readAllObjects()
	if err := errors.Join(err, r.setGroups(0, 2, 1, 2)); err != nil {
		t.Fatal(err)
	}
	if got := s.lookUp(0); got != 0b111 || s.news {
		t.Errorf("before it is read again, it has ports %b", got)
	}
	if s.doubt(); s.lookUp(0) != 0b011 || !s.news {
		t.Error("reading it again brings no news")
	}
	for _, want := range []bool{true, false} {
		if news, err := s.readAllObjects(); news != want || err != nil {
			t.Errorf("news of the second group: %t, want %t (%v)", news, want, err)
		}
	}
}

func TestARouteThatStaysTooNarrowEndsTheMeasurement(t *testing.T) {
	for _, family := range []Family{IPv4, IPv6} {
		r := newRig(t, family)
		_, err := Measure(t.Context(), 200*time.Millisecond, func() error { return r.setGroups(0, groups, 1) }, r.losesThirdPort())
		if !errors.Is(err, ErrUnfinished) {
			t.Errorf("%s: got %v", family, err)
		}
	}
}

func TestFlowsThatGetNoAnswerAreSkipped(t *testing.T) {
	for _, c := range []struct {
		name         string
		before, want Ports
		answers      []Ports
		right        bool
	}{
		{"a gain", 0b011, 0b111, []Ports{0, 0b010, 0b100}, true},
		{"a gain still to come", 0b011, 0b111, []Ports{0, 0b010}, false},
		{"a loss", 0b111, 0b011, []Ports{0, 0b010}, true},
		{"a loss still to come", 0b111, 0b011, []Ports{0, 0b100}, false},
		{"a route that is missing", 0b111, 0b011, []Ports{0}, false},
		{"a route that is to go", 0b111, 0, []Ports{0}, true},
	} {
		got := judgeFlows(c.before, c.want, func(flow int) Ports { return c.answers[flow%len(c.answers)] })
		if (got == c.want) != c.right {
			t.Errorf("%s: ports %b", c.name, got)
		}
	}
}
