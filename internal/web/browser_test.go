package web

import (
	"fmt"
	"regexp"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/web/webtest"
)

// emphasised lists what the map draws in one look.
func emphasised(tab *webtest.Tab, look string) []string {
	return webtest.Eval[[]string](tab, fmt.Sprintf(
		`[...map.emphasis.looks].filter(([, look]) => look === %q).map(([x]) => x.name ?? x.from + "-" + x.to).sort()`, look))
}

func expectEmphasised(t *testing.T, tab *webtest.Tab, look string, want ...string) {
	t.Helper()
	if got := emphasised(tab, look); !slices.Equal(got, want) {
		t.Errorf("drawn as %s: %q, want %q", look, got, want)
	}
}

func TestBrowserFollowsAndAnswers(t *testing.T) {
	s := serve(t, clos(2, 4))
	tab := webtest.Open(t, s.URL)
	tab.Expect("#panel", `6\s+nodes\s+8\s+links\s+6\s+prefixes.*Every node and link is up`)
	tab.Expect("#legend", `up.*down.*drained.*one-way`)
	if !webtest.Eval[bool](tab, `map.fabric.node("spine1").y < map.fabric.node("leaf1").y`) {
		t.Error("the spines are not above the leaves")
	}
	tab.Screenshot("small")

	tab.ClickNode("leaf1")
	tab.Expect("#answer", `Only its own prefixes.*10\.255\.0\.1/32`)
	tab.ClickNode("leaf4")
	tab.Expect("#answer", `2 equal-cost paths, metric 2.*leaf1 → spine1 → leaf4.*leaf1 → spine2 → leaf4`)
	expectEmphasised(t, tab, "path", "leaf1-spine1", "leaf1-spine2", "leaf4-spine1", "leaf4-spine2", "spine1", "spine2")

	s.change(func(s *sketch) {
		s.withdrawLink("leaf4", "spine1")
		s.withdrawHalf("leaf2", "spine2")
		s.drainLink("leaf3", "spine2")
	})
	tab.Expect("#answer", `1 equal-cost path, metric 2\s+leaf1 → spine2 → leaf4`)
	tab.Screenshot("small-path")
	tab.Type(kb.Escape)
	tab.Expect("#panel .rows", `leaf3:\w+ – spine2:\w+\s+drained\s+leaf4:\w+ – spine1:\w+\s+down\s+spine2:\w+ → leaf2\s+one-way`)

	tab.ClickLink("leaf4", "spine2")
	tab.Expect("#answer", `Cuts off leaf4`)
	expectEmphasised(t, tab, "cut-off", "leaf4")
	expectEmphasised(t, tab, "failing", "leaf4-spine2")
	tab.Screenshot("small-link")
	tab.ClickLink("leaf2", "spine2")
	tab.Expect("#panel", `spine2 announces it, but leaf2 announces nothing`)

	tab.ClickNode("spine1")
	tab.Expect("#answer", `Cuts off leaf2`)
	tab.Screenshot("small-node")
	tab.Focus("[data-key=drain]")
	tab.Type(kb.Enter)
	tab.Expect("#panel [aria-pressed=true]", `drained`)
	expectEmphasised(t, tab, "draining", "leaf1-spine1", "leaf2-spine1", "leaf3-spine1", "spine1")
	tab.Do(chromedp.Reload())
	tab.Expect("#answer", `Cuts off leaf2`)

	s.dead.Store(true)
	s.CloseClientConnections()
	tab.Expect("#banner", `Not live since .*the daemon does not answer`)
	tab.Expect("#status", `Offline`)
	tab.Screenshot("small-offline")
	s.change(func(s *sketch) { s.join([]string{"leaf2"}, []string{"spine2"}) })
	s.dead.Store(false)
	tab.Expect("#status", `Live`)
	tab.Expect("#answer", `Nothing becomes unreachable`)
}

func TestBrowserByKeyboard(t *testing.T) {
	fabric := fiveStage(3, 2, 4, 2)
	fabric.Nodes[fabric.node("rr1")].Status = bgpls.StatusNoTransit
	tab := webtest.Open(t, serve(t, fabric).URL)
	tab.Expect("#panel", `23\s+nodes`)
	tab.Screenshot("five-stage")

	tab.Type(kb.ArrowRight + kb.ArrowRight)
	tab.Expect("#tip", `^p1-leaf2 `)
	tab.Type(kb.Enter)
	tab.Expect("h2", `^p1-leaf2$`)
	tab.Find("p3-LEAF")
	tab.Expect("#matches", `p3-leaf1.*p3-leaf4`)
	tab.Type(kb.ArrowUp + kb.Enter)
	tab.Expect("#panel", `p1-leaf2 → p3-leaf4.*4 equal-cost paths, metric 4`)

	background := func() string { return webtest.Eval[string](tab, `getComputedStyle(document.body).backgroundColor`) }
	before := background()
	tab.Focus("#theme")
	if tab.Type(kb.Enter); background() == before {
		t.Errorf("the background stays %s in the other theme", before)
	}
	tab.Screenshot("five-stage-dark")

	scale := func() float64 { return webtest.Eval[float64](tab, `map.view.scale`) }
	tab.Type("0")
	fitted := scale()
	if tab.Type("+"); scale() <= fitted {
		t.Errorf("+ takes the scale from %v to %v", fitted, scale())
	}
	left := webtest.Eval[float64](tab, `map.view.x`)
	tab.Do(chromedp.DragAndDropXY(300, 300, 400, 300))
	if moved := webtest.Eval[float64](tab, `map.view.x`) - left; moved < 90 || moved > 101 {
		t.Errorf("a drag of 100 pixels moves the view by %v", moved)
	}

	tab.Type(kb.Escape)
	tab.Find("p1-leaf1" + kb.Enter)
	tab.Focus("[data-key=to]")
	tab.Type("10.255.0.2" + kb.Enter)
	tab.Expect("#answer", `1 equal-cost path.*10\.255\.0\.2/32.*p1-leaf1 → p1-spine1`)
	tab.Type(kb.Escape)
	tab.Find("p1-leaf1" + kb.Enter)
	tab.Focus("[data-key=to]")
	tab.Type("p1-laef2" + kb.Enter)
	tab.Expect("#panel", `no node is named "p1-laef2"`)
	tab.Do(chromedp.EmulateViewport(420, 800))
	tab.Type("0")
	tab.Screenshot("phone")
}

func TestBrowserShowsNamesAsText(t *testing.T) {
	names := []string{"<script>", `<img src=x onerror="document.title=1">`, "a&b=c#d:e", "__proto__", "10.0.0.1"}
	fabric := new(sketch).join(names, []string{"</ul><b>spine"})
	fabric.Links[0].Port = "<i>port"
	tab := webtest.Open(t, serve(t, fabric).URL)
	tab.Expect("#self", `<script>`)
	for _, name := range names[1:] {
		tab.Type(kb.Escape)
		tab.ClickNode("<script>")
		tab.Expect("#panel", `^<script>.*Only its own prefixes.*</ul><b>spine\s+<i>port`)
		tab.ClickNode(name)
		tab.Expect("#answer", regexp.QuoteMeta("<script> → </ul><b>spine → "+name))
	}
	tab.Screenshot("names")
	tab.Find("<")
	tab.Expect("#matches", `<img src=x.*<script>`)
	if n := webtest.Eval[int](tab, `document.querySelectorAll("body script, main img, #finder img, b, i").length`); n != 0 {
		t.Errorf("names became %d elements", n)
	}
	if title := webtest.Eval[string](tab, `document.title`); title != "<script> · bgpspf" {
		t.Errorf("the title is %q", title)
	}
	if outside := webtest.Eval[[]string](tab,
		`performance.getEntriesByType("resource").map((r) => r.name).filter((url) => !url.startsWith(location.origin))`); len(outside) > 0 {
		t.Errorf("the page asked for %q", outside)
	}
}

func TestBrowserAtAThousandNodes(t *testing.T) {
	s := serve(t, thousand())
	tab := webtest.Open(t, s.URL)
	tab.Expect("#panel", `1,000\s+nodes\s+4,320\s+links`)
	if !webtest.Eval[bool](tab, `map.fabric.nodes.every((node) => map.at(...map.locate(node)) === node &&
		map.locate(node).every((v, i) => v > 0 && v < [map.canvas.clientWidth, map.canvas.clientHeight][i]))`) {
		t.Error("some node is out of view, or hidden by another")
	}
	s.change(func(s *sketch) {
		s.withdrawLast()
		s.withdrawLink("p7-spine2", "super2-3")
	})
	tab.Expect("#panel", `1 node down, 5 links down`)
	tab.Screenshot("thousand")

	tab.ClickNode("p2-leaf30")
	tab.ClickNode("p17-leaf8")
	tab.Expect("#answer", `40 equal-cost paths, metric 4`)
	tab.Screenshot("thousand-path")
	tab.Find("p9-spine3" + kb.Enter)
	tab.Expect("#answer", `Only its own prefixes.*Fewer equal-cost next hops`)
	tab.Screenshot("thousand-node")
}
