package e2e

import (
	"context"
	"net"
	"net/http"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
	"github.com/bgpspf/bgpspf/internal/web/webtest"
)

func TestWebPageFollowsALab(t *testing.T) {
	testenv.Program(t, "chromium", "chromium")
	user := newLabUser(t)
	status := user.up("--stages 5 --pods 2 --spines 2 --leaves 3 --super-spines 1")
	tab := webtest.Open(t, status.WebURL)
	tab.Expect("#panel", `12\s+nodes\s+16\s+links\s+24\s+prefixes\s+Every node and link is up`)

	// A failed link soon leaves the database, and stays in the picture.
	user.run(0, "fail pod1-leaf3:pod1-spine2")
	tab.Expect("#panel", `1 link down\s+pod1-leaf3:pod1-spine2 – `)
	tab.ClickLink("pod1-leaf3", "pod1-spine2")
	tab.Expect("#panel", `down.*Withdrawn`)
	tab.Type(kb.Escape)

	user.run(0, "exec pod2-leaf1 -- bgpspf drain --link pod2-spine1")
	tab.Expect("#panel .rows", `pod2-leaf1:pod2-spine1 – \S+\s+drained`)
	tab.ClickNode("pod1-leaf1")
	tab.ClickNode("pod2-leaf3")
	tab.Expect("#answer", `2 equal-cost paths, metric 4.*pod1-leaf1 → pod1-spine1 → super1 → pod2-spine1 → pod2-leaf3`)
	tab.Screenshot("lab")
	tab.ClickLink("pod1-leaf3", "pod1-spine1")
	tab.Expect("#answer", `Cuts off pod1-leaf3`)
	user.run(0, "restore pod1-leaf3:pod1-spine2 --wait 45s")
	tab.Expect("#answer", `Nothing becomes unreachable`)

	tab.Type(kb.Escape)
	user.run(0, "exec pod2-spine1 -- bgpspf drain --force")
	tab.Expect("#panel .rows", `^pod2-spine1\s+drained`)
	user.run(0, "fail pod2-leaf2")
	tab.Expect("#panel .rows", `^pod2-leaf2\s+down`)
	tab.Screenshot("lab-trouble")

	user.run(0, "down")
	tab.Expect("#banner", `the daemon does not answer`)
}

func TestWebPageIsOffUnlessConfigured(t *testing.T) {
	const address = "127.0.0.1:8080"
	spec := lab.Line("plain", "<script>")
	spec.TOML = "[http]\nlisten = \"" + address + "\"\n"
	spec.Node("<script>").TOML = "[http]\nweb = true\n"
	f := converged(t, spec)
	for node, want := range map[string]int{"plain": http.StatusNotFound, "<script>": http.StatusOK} {
		client := http.Client{Transport: &http.Transport{
			DisableKeepAlives: true,
			DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
				return f.Node(node).Dial(ctx, network, address)
			},
		}}
		for _, path := range []string{"/", "/api/v1/path?to=plain"} {
			answer, err := client.Get("http://" + address + path)
			must(t, err)
			answer.Body.Close()
			if answer.StatusCode != want {
				t.Errorf("%s%s: %s, want %d", node, path, answer.Status, want)
			}
		}
	}
}
