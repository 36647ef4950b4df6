package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

// ask runs a command that needs no daemon, from the top of the checkout.
func ask(t *testing.T, args ...string) (string, error) {
	t.Chdir(testenv.Root())
	var out strings.Builder
	root := rootCommand()
	root.SetArgs(args)
	root.SetOut(&out)
	root.SetErr(&out)
	err := root.Execute()
	return out.String(), err
}

func TestComputeGivesFRRsAnswers(t *testing.T) {
	type route struct {
		Prefix                  string
		Metric                  uint64
		Via, Alternates, Backup []string
	}
	for _, path := range testenv.Data(t, "spf/*.json") {
		t.Run(filepath.Base(path), func(t *testing.T) {
			var want, got struct {
				Root   string
				Routes []route
				LFA    *struct {
					Protected string `json:"protected_neighbor"`
					Backups   []route
				}
			}
			data, err := os.ReadFile(path)
			if err != nil || json.Unmarshal(data, &want) != nil {
				t.Fatal("cannot read the case", err)
			}
			out, err := ask(t, "compute", "--topology", path, "--root", want.Root, "--json")
			if err != nil || json.Unmarshal([]byte(out), &got) != nil || strings.Contains(out, "null") {
				t.Fatal(out, err)
			}

			gotRoutes, gotBackups := map[string]route{}, map[string][]string{}
			for _, r := range got.Routes {
				gotRoutes[r.Prefix] = route{Prefix: r.Prefix, Metric: r.Metric, Via: r.Via}
				if want.LFA == nil || !slices.Equal(r.Via, []string{want.LFA.Protected}) || len(r.Alternates) == 0 {
					continue
				}
				gotBackups[r.Prefix] = r.Alternates
				if len(r.Backup) == 0 || slices.ContainsFunc(r.Backup, func(n string) bool { return !slices.Contains(r.Alternates, n) }) {
					t.Errorf("%s: backup %v is not chosen from %v", r.Prefix, r.Backup, r.Alternates)
				}
			}
			wantRoutes, wantBackups := map[string]route{}, map[string][]string{}
			for _, r := range want.Routes {
				slices.Sort(r.Via)
				wantRoutes[r.Prefix] = r
			}
			if want.LFA != nil {
				for _, r := range want.LFA.Backups {
					wantBackups[r.Prefix] = slices.Sorted(slices.Values(r.Via))
				}
			}
			if !reflect.DeepEqual(gotRoutes, wantRoutes) || !reflect.DeepEqual(gotBackups, wantBackups) {
				t.Errorf("got %v\n%v\nwant %v\n%v", gotRoutes, gotBackups, wantRoutes, wantBackups)
			}
		})
	}
}

// Each console block of the page is a command and what it prints.
func TestQuestionsPageShowsRealOutput(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "questions.md"))
	if err != nil {
		t.Fatal(err)
	}
	blocks := strings.Split(string(page), "```console\n$ bgpspf ")[1:]
	if len(blocks) == 0 {
		t.Fatal("the page has no examples")
	}
	for _, block := range blocks {
		block, _, _ = strings.Cut(block, "```")
		command, want, _ := strings.Cut(block, "\n")
		if got, err := ask(t, strings.Fields(command)...); err != nil || got != want {
			t.Errorf("%s: %v\ngot:\n%swant:\n%s", command, err, got, want)
		}
	}
}

func TestOfflineCommands(t *testing.T) {
	const fabric, snapshot = " --topology configs/fabric.json", " --snapshot internal/topology/testdata/snapshot-version1.json"
	for _, c := range []struct {
		command, want string
		fails         bool
	}{
		{"check -f configs/leaf.toml", "is valid: node leaf1", false},
		{"check -f configs/fabric.json", "configs/fabric.json:1: not valid TOML", true},
		{"check -f absent.toml", "no such file", true},
		{"compute --json" + snapshot, `{"routes":[{"prefix":"10.1.0.0/24","metric":15,"via":["spine1"],"alternates":[],"backup":[]}]}` + "\n", false},
		{"compute --json --root spine1" + snapshot, `{"routes":[]}`, false},
		{"compute" + fabric, "add --root NODE", true},
		{"compute --topology=", "is empty", true},
		{"compute --alternates some" + snapshot, "loop-free, downstream or off", true},
		{"path 10.2.0.1 --json" + snapshot, `"reasons":["spine1 announces 10.2.0.0/24 as unreachable"]`, false},
		{"path 10.1.2.0/24 --from leaf1 --limit 1" + fabric, "... and 1 more", false},
		{"path 10.1.1.1" + fabric, "add --from NODE", true},
		{"path 10.1.1.300 --from leaf1" + fabric, "not an IP address", true},
		{"what-if --json --fail-srlg 7" + snapshot, `"unreachable":[{"prefixes":["10.1.0.0/24"],"prefix_count":1,"origins":["spine1"]`, false},
		{"what-if --fail-srlg 4294967303" + fabric, "takes a number", true},
		{"what-if --any --drain leaf1" + fabric, "none of the others", true},
		{"what-if" + fabric, "at least one of the flags", true},
	} {
		got, err := ask(t, strings.Fields(c.command)...)
		if err != nil {
			got += err.Error()
		}
		if (err != nil) != c.fails || !strings.Contains(got, c.want) {
			t.Errorf("%s: %v\n got %s\nwant %s", c.command, err, got, c.want)
		}
	}
}
