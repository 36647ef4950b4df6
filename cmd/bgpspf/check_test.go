package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCheckRefusesWhatTheDaemonWould(t *testing.T) {
	for _, c := range []struct{ ours, gobgps, want string }{
		{"[bgp]\ngobgp-config = 'gobgpd.toml'", "[nonsense]\nx = 1", "nonsense"},
		{"view = 'default'\nloopback-pool = '10.0.0.0/31'", "", "bgpspf.toml:2: loopback-pool 10.0.0.0/31 has no address"},
		{"[fib]\nmetric = 3999999999", "", "bgpspf.toml:2: metric"},
	} {
		dir := t.TempDir()
		for name, content := range map[string]string{"bgpspf.toml": c.ours, "gobgpd.toml": c.gobgps} {
			if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		if _, err := ask(t, "check", "-f", filepath.Join(dir, "bgpspf.toml")); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q gave %v, want %q", c.ours, err, c.want)
		}
	}
}
