package state

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(testenv.RunIsolated(m)) }

var sample = State{
	AS: 4200000001, RouterID: netip.MustParseAddr("192.0.2.1"), Fingerprint: 1<<64 - 1, Epoch: 7,
	LinkIDs: map[string]uint32{"eth1": 1, "eth2": 2},
	Drained: true, DrainedLinks: []string{"eth2"}, ReverseMetrics: map[string]uint32{"eth1": 100},
	Pause: &Pause{Until: time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC), Ports: []string{"eth1"}},
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t *testing.T, dir string) *Store {
	t.Helper()
	s, err := Open(dir)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func expect(t *testing.T, s *Store, want State) {
	t.Helper()
	if got := s.Get(); !reflect.DeepEqual(got, want.clone()) {
		t.Fatalf("got %+v\nwant %+v", got, want)
	}
}

func version1(t testing.TB) []byte {
	data, err := os.ReadFile("testdata/version1.json")
	must(t, err)
	return data
}

func dirWith(t *testing.T, data []byte) string {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "state.json"), data, 0o600))
	return dir
}

// The fixture stands for files on deployed nodes. Never regenerate it.
func TestVersion1StillOpens(t *testing.T) {
	expect(t, open(t, dirWith(t, version1(t))), sample)
}

func TestStateSurvivesARestart(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "deep")
	s := open(t, dir)
	expect(t, s, State{})
	must(t, s.Update(func(s *State) { *s = sample }))
	s.Get().LinkIDs["eth1"] = 99
	s.Get().Pause.Ports[0] = "changed"
	expect(t, s, sample)
	must(t, s.Close())
	if s.Update(func(*State) {}) == nil {
		t.Error("a closed store was written")
	}

	// A crash in the middle of a write leaves this behind.
	must(t, os.WriteFile(filepath.Join(dir, temporaryName), []byte(`{"vers`), 0o600))
	s = open(t, dir)
	expect(t, s, sample)
	must(t, s.Update(func(s *State) { s.Epoch++ }))
	if s.Update(func(s *State) { s.Epoch-- }) == nil {
		t.Error("the epoch was lowered")
	}
}

func TestSecondDaemonIsRefused(t *testing.T) {
	dir := t.TempDir()
	open(t, dir)
	if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "another bgpspf daemon") {
		t.Fatal(err)
	}
}

func TestUntrustedFileIsRefusedAndKept(t *testing.T) {
	good := string(version1(t))
	for content, want := range map[string]string{
		"":         "cut short",
		good[:100]: "cut short",
		"{}":       "not a bgpspf state file",
		strings.Replace(good, `"epoch": 7`, `"epoch": 3`, 1):     "checksum",
		strings.Replace(good, `"version": 1`, `"version": 2`, 1): "newer release",
	} {
		dir := dirWith(t, []byte(content))
		_, err := Open(dir)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "delete the file") {
			t.Errorf("got %v; want %q and the remedy", err, want)
		}
		if kept, _ := os.ReadFile(filepath.Join(dir, fileName)); string(kept) != content {
			t.Errorf("%s: the file was changed", want)
		}
	}
}

func TestNoFlippedBitChangesTheState(t *testing.T) {
	good := version1(t)
	for bit := range 8 * len(good) {
		damaged := bytes.Clone(good)
		damaged[bit/8] ^= 1 << (bit % 8)
		if got, err := decode(damaged); err == nil && !reflect.DeepEqual(got, sample) {
			t.Fatalf("bit %d gave %+v", bit, got)
		}
	}
}

func TestFullOrReadOnlyDiskKeepsTheOldState(t *testing.T) {
	testenv.NeedIsolation(t)
	dir := t.TempDir()
	must(t, syscall.Mount("tmpfs", dir, "tmpfs", 0, "size=128k"))
	t.Cleanup(func() { must(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
	s := open(t, dir)
	must(t, s.Update(func(s *State) { *s = sample }))
	undrain := func(s *State) { s.Drained = false }

	filler := filepath.Join(dir, "filler")
	if err := os.WriteFile(filler, make([]byte, 1<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("filling the disk: %v", err)
	}
	if err := s.Update(undrain); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("on a full disk: %v", err)
	}
	expect(t, s, sample)

	must(t, os.Remove(filler))
	must(t, syscall.Mount("", dir, "", syscall.MS_REMOUNT|syscall.MS_RDONLY, ""))
	if err := s.Update(undrain); !errors.Is(err, syscall.EROFS) {
		t.Fatalf("on a read-only disk: %v", err)
	}
	must(t, s.Close())
	s = open(t, dir)
	expect(t, s, sample)

	must(t, syscall.Mount("", dir, "", syscall.MS_REMOUNT, ""))
	must(t, s.Update(undrain))
}

func TestAChangeThatCouldNotBeSyncedIsTakenBack(t *testing.T) {
	dir := dirWith(t, version1(t))
	s := open(t, dir)
	s.syncDirectory = func() error { return syscall.EIO }
	if err := s.Update(func(s *State) { s.Drained = false }); !errors.Is(err, syscall.EIO) {
		t.Fatal(err)
	}
	must(t, s.Close())
	expect(t, open(t, dir), sample)
}

func FuzzDecode(f *testing.F) {
	f.Add(version1(f))
	body, _ := json.Marshal(sample)
	f.Add(body)
	f.Fuzz(func(t *testing.T, data []byte) {
		testenv.LimitAllocation(t, len(data))
		// No mutation keeps the checksum right, so the input is also tried as what that covers.
		sealed := fmt.Appendf(nil, `{"version":1,"checksum":%q,"state":%s}`, checksum(data), data)
		for _, file := range [][]byte{data, sealed} {
			s, err := decode(file)
			if err != nil {
				continue
			}
			written, err := encode(s)
			must(t, err)
			s, err = decode(written)
			must(t, err)
			if again, _ := encode(s); !bytes.Equal(again, written) {
				t.Fatalf("%s comes back as %s", written, again)
			}
		}
	})
}
