package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// smallDisk is an observedPair whose node a is drained, and keeps its state on
// a file system of its own. The observer is a peer of b.
type smallDisk struct {
	fabric
	a        *lab.Node
	observer *scriptedPeer
}

func startSmallDisk(t *testing.T) smallDisk {
	f, script := observedPair(t, "b")
	d := smallDisk{f, f.Node("a"), script.connect(t)}
	must(t, d.a.Terminate(patient(t)))
	content, err := os.ReadFile(d.file())
	must(t, err)
	must(t, syscall.Mount("tmpfs", d.a.StateDir(), "tmpfs", 0, "size=64k"))
	t.Cleanup(func() { must(t, syscall.Unmount(d.a.StateDir(), syscall.MNT_DETACH)) })
	must(t, os.WriteFile(d.file(), content, 0o600))
	must(t, d.a.Start())
	f.awaitCLI("a", "health", 0)
	f.expectCLI("a", "drain --force", 0)
	d.observer.waitFor(nodeNLRI(d.a), carriesNoTransit)
	return d
}

func carriesNoTransit(h heardNLRI) bool { return bytes.Equal(h.tlv(tlvStatus), []byte{2}) }

func (d smallDisk) file() string   { return filepath.Join(d.a.StateDir(), "state.json") }
func (d smallDisk) filler() string { return filepath.Join(d.a.StateDir(), "filler") }

func (d smallDisk) fill() error {
	if err := os.WriteFile(d.filler(), make([]byte, 1<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		return fmt.Errorf("the disk did not fill: %w", err)
	}
	return nil
}

func (d smallDisk) remount(flags uintptr) error {
	return syscall.Mount("", d.a.StateDir(), "", syscall.MS_REMOUNT|flags, "")
}

// restart checks that a comes back drained, and that b never heard otherwise or a
// lower sequence number. It looks at all that was heard after the first known versions.
func (d smallDisk) restart(known int) {
	d.t.Helper()
	last := d.observer.waitFor(nodeNLRI(d.a), func(heardNLRI) bool { return true })
	must(d.t, d.a.Start())
	d.awaitCLI("a", "show status", 0, `^Drain +drained`)
	d.observer.waitFor(nodeNLRI(d.a), func(h heardNLRI) bool { return !h.withdrawn && (last.withdrawn || h.sequence() != last.sequence()) })
	var highest uint64
	for _, h := range d.observer.history(nodeNLRI(d.a))[known-1:] {
		if h.withdrawn {
			continue
		}
		if !carriesNoTransit(h) || h.sequence() < highest {
			d.t.Fatalf("after sequence %d came %d with status %v", highest, h.sequence(), h.tlv(tlvStatus))
		}
		highest = h.sequence()
	}
}

func TestUnusableStateStopsAStartAndLosesNothing(t *testing.T) {
	d := startSmallDisk(t)
	known := len(d.observer.history(nodeNLRI(d.a)))
	must(t, d.a.Terminate(patient(t)))
	good, err := os.ReadFile(d.file())
	must(t, err)
	write := func(content []byte) func() error {
		return func() error { return errors.Join(os.Remove(d.file()), os.WriteFile(d.file(), content, 0o600)) }
	}
	for _, c := range []struct {
		message    string
		harm, mend func() error
	}{
		{"state.json: it is damaged or cut short", write(good[:len(good)/2]), write(good)},
		{"state.json: it is damaged or cut short", write(nil), write(good)},
		{"state.json: it is damaged or cut short", write(bytes.Repeat([]byte{0xde, 0xad, 0}, 500)), write(good)},
		{"checksum is wrong", write(bytes.Replace(good, []byte(`"drained": true`), []byte(`"drained": false`), 1)), write(good)},
		{"newer release .format 9", write(bytes.Replace(good, []byte(`"version": 1`), []byte(`"version": 9`), 1)), write(good)},
		{"link to a file that is not there", func() error { return errors.Join(os.Remove(d.file()), os.Symlink("gone", d.file())) }, write(good)},
		{"read-only file system; make room or restore write access", func() error { return d.remount(syscall.MS_RDONLY) }, func() error { return d.remount(0) }},
		{"no space left on device; make room", d.fill, func() error { return os.Remove(d.filler()) }},
	} {
		must(t, c.harm())
		before, _ := os.ReadFile(d.file())
		d.expectCLI("a", "daemon -f "+d.a.ConfigPath(), 1, c.message)
		if after, _ := os.ReadFile(d.file()); !bytes.Equal(before, after) {
			t.Errorf("%s: the file was changed", c.message)
		}
		must(t, c.mend())
	}
	d.restart(known)
}

func TestAFullDiskNeitherUndrainsNorLowersTheSequence(t *testing.T) {
	d := startSmallDisk(t)
	known := len(d.observer.history(nodeNLRI(d.a)))
	must(t, d.fill())
	d.expectCLI("a", "undrain", 1, "nothing has changed.*no space left on device")
	d.expectCLI("a", "show status", 0, `^Drain +drained`)

	future := d.observer.waitFor(nodeNLRI(d.a), carriesNoTransit).sequence()
	isAhead := func(h heardNLRI) bool { return !h.withdrawn && h.sequence() > future }
	// outbid sends a copy from the far future, and takes it back once a has answered it.
	outbid := func(i int) {
		future += 1 << 56
		copied := prefixNLRI(d.a, sourceStatic, numberedPrefix(i))
		d.observer.announce(copied, plainMetric(0), sequenceTLV(future))
		testenv.Eventually(t, func() error {
			if !slices.ContainsFunc(d.observer.history(copied), isAhead) {
				return errors.New("the copy is not outbid")
			}
			return nil
		})
		d.observer.withdraw(copied)
	}
	isStored := func() error {
		content, err := os.ReadFile(d.file())
		if !bytes.Contains(content, fmt.Appendf(nil, `"epoch": %d`, future>>32)) {
			return fmt.Errorf("the epoch is not in %s: %w", content, err)
		}
		return nil
	}

	t.Log("a number that outbids another is on the full disk before it is sent, each time")
	for i := range 2 {
		outbid(i)
		must(t, isStored())
		must(t, d.fill())
	}

	t.Log("on a read-only disk it is stored afterwards")
	must(t, errors.Join(os.Remove(d.filler()), d.remount(syscall.MS_RDONLY)))
	outbid(2)
	testenv.Eventually(t, func() error {
		if !strings.Contains(d.a.Log(), "cannot store the sequence epoch") {
			return errors.New("the read-only disk is not logged")
		}
		return nil
	})
	must(t, d.remount(0))
	testenv.Eventually(t, isStored)
	d.a.Kill()
	d.restart(known)
	d.observer.waitFor(nodeNLRI(d.a), isAhead)
}
