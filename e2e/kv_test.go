package e2e

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// waitValue waits until the nodes choose a value for a key; "" is none.
func (f fabric) waitValue(key, want string, nodes ...string) {
	f.t.Helper()
	for _, node := range nodes {
		values := api.NewKeyValueServiceClient(f.Node(node).Conn())
		testenv.Eventually(f.t, func() error {
			answer, err := values.GetValue(patient(f.t), &api.GetValueRequest{Key: key}, grpc.WaitForReady(true))
			if got := string(answer.GetEntry().GetValue()); got != want || err != nil && status.Code(err) != codes.NotFound {
				return fmt.Errorf("%s has %q for %s (%v), want %q", node, got, key, status.Code(err), want)
			}
			return nil
		})
	}
}

// waitPrinted runs a command in a node until its output matches.
func (f fabric) waitPrinted(pattern, node string, args ...string) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		output, err := f.Node(node).CLI(patient(f.t), args...)
		if printed := fmt.Sprint(output, err); !regexp.MustCompile(pattern).MatchString(printed) {
			return fmt.Errorf("%s on %s: no match for %q in\n%s", args, node, pattern, printed)
		}
		return nil
	})
}

// watchValues runs "kv watch" in a node. The function waits for a line, and returns all output.
func (f fabric) watchValues(node, prefix string) func(line string) string {
	f.t.Helper()
	output, err := os.Create(filepath.Join(f.t.TempDir(), "watch"))
	must(f.t, err)
	defer output.Close()
	command := exec.Command(executable, "kv", "watch", prefix) //nolint:noctx // killed below
	command.Stdout = output
	process, err := f.Node(node).StartCommand(command)
	must(f.t, err)
	f.t.Cleanup(process.Kill)
	await := func(line string) (printed string) {
		f.t.Helper()
		testenv.Eventually(f.t, func() error {
			content, err := os.ReadFile(output.Name())
			if printed = string(content); err == nil && !strings.Contains(printed, line+"\n") {
				return fmt.Errorf("no %q in\n%s", line, printed)
			}
			return err
		})
		return printed
	}
	await("in sync; changes follow")
	return await
}

func TestKeyValueData(t *testing.T) {
	t.Parallel()
	spec := lab.Clos(2, 2)
	spec.Reflectors = 1
	spec.Node("leaf1").NoTransit, spec.Node("leaf2").NoTransit = true, true
	shared := converged(t, spec)
	all := []string{"leaf1", "leaf2", "spine1", "spine2", "rr1"}
	run := func(name string, test func(*testing.T, fabric)) {
		t.Run(name, func(t *testing.T) { test(t, fabric{shared.Fabric, t}) })
	}

	run("bytes arrive intact and print as text", func(t *testing.T, f fabric) {
		value, key := []byte("\x1b[2J\n"), strings.Repeat("k", 128)
		for len(value) < 1024 {
			value = append(value, byte(len(value)))
		}
		path := filepath.Join(t.TempDir(), "value")
		must(t, os.WriteFile(path, value, 0o600))
		watched := f.watchValues("leaf2", "k")
		f.cli("leaf1", "kv", "set", key, "--file", path)
		f.waitValue(key, string(value), all...)
		if got := f.cli("leaf2", "kv", "get", key, "--raw"); got != string(value) {
			t.Errorf("--raw gave %q", got)
		}
		var entry struct{ Key, Value, Text, Scope string }
		must(t, json.Unmarshal([]byte(f.cli("leaf2", "kv", "get", key, "--json")), &entry))
		if entry.Key != key || entry.Value != hex.EncodeToString(value) || entry.Text != "" || entry.Scope != "fabric" {
			t.Errorf("--json gave %+v", entry)
		}
		got, listed := f.cli("leaf2", "kv", "get", key), f.cli("leaf2", "kv", "list")
		f.cli("leaf1", "kv", "delete", key)
		for _, printed := range []string{got, listed, watched("removed " + key)} {
			if strings.ContainsAny(printed, "\x1b\x00\r") || !strings.Contains(printed, `\x1b[2J\n`) {
				t.Errorf("printed %q", printed)
			}
		}
		f.waitValue(key, "", all...)

		must(t, os.WriteFile(path, append(value, 0), 0o600))
		f.waitPrinted("exit status 1: .*at most 1024 bytes", "leaf1", "kv", "set", key, "--file", path)
		f.waitPrinted("exit status 1: .*has no value here", "leaf1", "kv", "get", key)
	})

	run("other commands cope", func(t *testing.T, f fabric) {
		f.cli("leaf1", "kv", "set", "ntp", "192.0.2.123")
		f.waitValue("ntp", "192.0.2.123", all...)
		f.waitPrinted(`leaf1 +value +ntp +- +up`, "leaf2", "show", "lsdb", "--type", "value")
		f.waitPrinted(`"key":"ntp",.*"text":"192.0.2.123"`, "leaf2", "kv", "list", "nt", "--json")
		f.waitPrinted(`has a value from leaf1`, "leaf2", "kv", "delete", "ntp")
		snapshot := filepath.Join(t.TempDir(), "snapshot.json")
		f.cli("leaf2", "snapshot", snapshot)
		f.waitPrinted(f.Node("leaf1").IPv4.String(), "leaf2", "compute", "--topology", snapshot, "--root", "leaf2")
		f.cli("leaf2", "doctor")
		// 5 nodes, 8 half links, and the prefixes.
		prefixes := strings.Count(f.cli("leaf2", "show", "lsdb", "--type", "prefix"), "\n") - 1
		table := gobgpCommand{t, testenv.Program(t, "gobgp", "gobgpd"), f.Node("leaf2")}.run("global rib -a ls")
		if rows := strings.Count(table, "NLRI {"); rows != 13+prefixes {
			t.Errorf("gobgp lists %d rows, want %d:\n%s", rows, 13+prefixes, table)
		}
	})

	run("southwards only", func(t *testing.T, f fabric) {
		f.cli("spine1", "kv", "set", "pod", "blue", "--south")
		f.waitValue("pod", "blue", "spine1", "leaf1", "leaf2")
		for _, node := range []string{"spine2", "rr1"} {
			f.waitPrinted("spine1 wrote it southwards", node, "kv", "get", "pod")
		}
		f.waitPrinted("value of spine1 is chosen.*\n.*nothing is south", "leaf1", "kv", "set", "pod", "red", "--south")
		must(t, f.Port("leaf1", "spine1").Cut())
		f.waitValue("pod", "red", "leaf1")
		f.waitValue("pod", "blue", "leaf2")
		must(t, f.Port("leaf1", "spine1").Restore())
		f.waitValue("pod", "blue", "leaf1")
		f.converge()
	})

	run("writers rank, restart and go", func(t *testing.T, f fabric) {
		high, low := "leaf1", "leaf2"
		if f.Node(high).IPv4.Less(f.Node(low).IPv4) {
			high, low = low, high
		}
		readers := []string{"spine1", "spine2", "rr1", low}
		f.cli(high, "kv", "set", "owner", "high")
		f.waitValue("owner", "high", all...)
		f.waitPrinted("warning: the value of "+high+" is chosen", low, "kv", "set", "owner", "low")
		f.cli("rr1", "kv", "set", "owner", "controller", "--south")
		f.waitValue("owner", "controller", all...)
		f.waitPrinted(`rr1 +controller +south +chosen.*\n.*outranked +high\n.*outranked +low\n`, "spine1", "kv", "list", "owner", "--all")
		f.cli("rr1", "kv", "delete", "owner")
		f.waitValue("owner", "high", all...)

		watched := f.watchValues("spine1", "owner")
		must(t, f.Node(high).Restart(patient(t)))
		f.converge()
		f.cli(high, "kv", "set", "owner/restarted", "yes")
		if printed := watched("yes"); strings.Count(printed, "\n") != 3 {
			t.Errorf("a hitless restart changed a value:\n%s", printed)
		}
		f.waitValue("owner", "high", all...)

		// Its session with the reflector stays, so only SPF can tell.
		must(t, f.Port(high, "spine1").Cut())
		must(t, f.Port(high, "spine2").Cut())
		f.waitValue("owner", "low", readers...)
		f.waitPrinted("its writer "+high+" is cut off", low, "kv", "get", "owner/restarted")
		must(t, f.Port(high, "spine1").Restore())
		f.waitValue("owner", "high", all...)
		f.Node(high).Kill()
		f.waitValue("owner", "low", readers...)
		watched("removed owner/restarted")
	})
}

func TestValuesOnLeavesWithAView(t *testing.T) {
	t.Parallel()
	f := startViews(t, viewSpec(askForView, "top s1 s2", "s1 l1", "s2 l2"))
	f.waitValue("none", "", "l1", "s1", "top") // until they answer
	f.cli("l1", "kv", "set", "rack", "one")
	f.cli("s1", "kv", "set", "pod", "blue", "--south")
	f.cli("top", "kv", "set", "pod", "any", "--south")
	f.waitValue("rack", "one", "top", "l2")
	f.waitValue("pod", "any", "l1", "l2")
	f.cli("top", "kv", "delete", "pod")
	f.waitValue("pod", "blue", "l1")
	f.waitValue("pod", "", "l2")
	f.Node("l1").Kill()
	f.waitValue("rack", "", "top", "l2")
}

func TestValuesOnTheWire(t *testing.T) {
	t.Parallel()
	f := startForeignLine(t, false)
	const valueType, valueTLV, enterprise = 65000, 65040, 32473
	nlriOf := func(owner uint32, writer *lab.Node, key string) []byte {
		return tlv(valueType, be32(owner), be32(writer.AS), writer.IPv4.AsSlice(), []byte(key))
	}

	f.cli("b", "kv", "set", "ours", "hello")
	ours := nlriOf(enterprise, f.Node("b"), "ours")
	heard := f.x.waitFor(ours, isAnnounced)
	if got := heard.tlv(valueTLV); !bytes.Equal(got, slices.Concat(be32(enterprise), []byte{0, 0}, []byte("hello"))) {
		t.Errorf("the value is sent as %x", got)
	}
	// A slow session would skip a down notice that is soon withdrawn.
	observer := f.Node("observer")
	must(t, f.Node("b").Configure("[bgp]\nprefix-down-advertise = \"1h\"\n"+passiveNeighbor(observer.Management, observer.AS)))
	f.cli("b", "reload")
	f.cli("b", "kv", "delete", "ours")
	if notice := f.x.waitFor(ours, heardNLRI.down); notice.sequence() <= heard.sequence() {
		t.Errorf("the down notice has sequence %d, after %d", notice.sequence(), heard.sequence())
	}

	// The same type under another enterprise number is relayed, and is no value.
	foreign := nlriOf(9, f.Node("x"), "foreign")
	for _, nlri := range [][]byte{foreign, nlriOf(enterprise, f.Node("x"), "theirs")} {
		f.x.announce(nlri, sequenceTLV(1), tlv(valueTLV, be32(enterprise), []byte{0, 0}, []byte("hi")))
	}
	f.observer.waitFor(foreign, isAnnounced)
	f.waitValue("theirs", "hi", "a", "b")
	f.waitValue("foreign", "", "a", "b")
}
