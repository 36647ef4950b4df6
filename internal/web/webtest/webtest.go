// Package webtest uses the web page in headless Chromium, as a person would:
// with real clicks and keys. Only tests import it. Each Tab has a goroutine
// that reads the console, and ends with the test.
package webtest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/performance"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

// screenshotsVariable names a directory for the pictures that tests take.
const screenshotsVariable = "BGPSPF_SCREENSHOTS"

// Tab is a browser with the page open. Its errors end the test.
type Tab struct {
	t   testing.TB
	ctx context.Context
}

// Open starts a browser, and returns once the page is live. An exception in a
// script, or something that the security policy had to block, fails the test.
func Open(t testing.TB, url string) *Tab {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium", "chromium")),
		chromedp.NoSandbox, // its sandbox does not start as root
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(release)
	ctx, closeTab := chromedp.NewContext(allocator)
	tab, logged := &Tab{t, ctx}, make(chan struct{})
	tab.Do(chromedp.EmulateViewport(1280, 720))

	console := chromedp.Console(ctx)
	go func() {
		defer close(logged)
		for message, err := range console {
			if err != nil {
				return
			}
			if message.Type == chromedp.ConsoleException || message.Type == chromedp.ConsoleError && !failedRequest.MatchString(message.Text) {
				t.Errorf("the browser's console says: %s", message.Text)
			}
		}
	}()
	t.Cleanup(func() {
		_ = chromedp.Cancel(ctx) // release kills a browser that does not close
		closeTab()
		<-logged
	})
	tab.Do(chromedp.Navigate(url))
	tab.Expect("#status", "Live")
	return tab
}

// failedRequest is what a stopped daemon and a refused question leave in the console.
var failedRequest = regexp.MustCompile(`^Failed to load resource: (net::ERR_(CONNECTION|EMPTY|SOCKET)|.*status of 400)`)

// Do runs steps in the browser.
func (tab *Tab) Do(steps ...chromedp.Action[chromedp.Void]) {
	tab.t.Helper()
	if err := chromedp.Do(tab.ctx, steps...); err != nil {
		tab.t.Fatal(err)
	}
}

// Eval returns the value of an expression, in which "map" is the page's FabricMap.
func Eval[T any](tab *Tab, expression string) T {
	tab.t.Helper()
	ctx, cancel := context.WithTimeout(tab.ctx, testenv.Patience)
	defer cancel()
	script := `import("./static/app.js").then(async ({map}) => (` + expression + `))`
	value, err := chromedp.Run(ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	if err != nil {
		tab.t.Fatalf("%s: %v", expression, err)
	}
	return value
}

// Expect waits until the text that an element shows matches a pattern.
func (tab *Tab) Expect(selector, pattern string) {
	tab.t.Helper()
	wanted := regexp.MustCompile("(?s)" + pattern)
	testenv.Eventually(tab.t, func() error {
		if shown := Eval[string](tab, fmt.Sprintf(`document.querySelector(%q)?.innerText ?? ""`, selector)); !wanted.MatchString(shown) {
			return fmt.Errorf("%s shows %q, want %s", selector, shown, pattern)
		}
		return nil
	})
}

// ClickNode clicks where a node is drawn.
func (tab *Tab) ClickNode(name string) {
	tab.t.Helper()
	tab.click(fmt.Sprintf("map.fabric.node(%q)", name))
}

// ClickLink clicks where the first link between two nodes is drawn.
func (tab *Tab) ClickLink(a, b string) {
	tab.t.Helper()
	tab.click(fmt.Sprintf("map.fabric.node(%q).links.find((l) => l.from === %[2]q || l.to === %[2]q)", a, b))
}

func (tab *Tab) click(thing string) {
	tab.t.Helper()
	tab.settle()
	at := Eval[[2]float64](tab, "map.locate("+thing+")")
	origin := Eval[struct {
		X float64 `json:"x"`
		Y float64 `json:"y"`
	}](tab, "map.canvas.getBoundingClientRect().toJSON()")
	tab.Do(chromedp.MouseClickXY(origin.X+at[0], origin.Y+at[1]))
}

// Focus moves the keyboard to an element, in one step, as the panel may be rebuilt at any time.
func (tab *Tab) Focus(selector string) {
	tab.t.Helper()
	Eval[bool](tab, fmt.Sprintf("document.querySelector(%q).focus(), true", selector))
}

// Type presses keys.
func (tab *Tab) Type(keys string) {
	tab.t.Helper()
	tab.Do(chromedp.KeyEvent(keys))
}

// Find presses the key for searching, and types. That key goes without its
// character, which a browser would drop and chromedp would send regardless.
func (tab *Tab) Find(keys string) {
	tab.t.Helper()
	if _, err := chromedp.Call(tab.ctx, input.DispatchKeyEvent, *kb.Encode('/')[0]); err != nil {
		tab.t.Fatal(err)
	}
	tab.Type(keys)
}

// settle waits until the browser has laid out and drawn what changed.
func (tab *Tab) settle() {
	tab.t.Helper()
	Eval[float64](tab, "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
}

// ProcessorTime returns how much the page's main thread has used.
func (tab *Tab) ProcessorTime() time.Duration {
	tab.t.Helper()
	_, err := chromedp.Call(tab.ctx, performance.Enable, performance.EnableParams{TimeDomain: "threadTicks"})
	result, metricsErr := chromedp.Call(tab.ctx, performance.GetMetrics, cdp.Empty{})
	if err := errors.Join(err, metricsErr); err != nil {
		tab.t.Fatal(err)
	}
	i := slices.IndexFunc(result.Metrics, func(m *performance.Metric) bool { return m.Name == "ThreadTime" })
	return time.Duration(result.Metrics[i].Value * float64(time.Second))
}

// Screenshot saves NAME.png if BGPSPF_SCREENSHOTS names a directory.
func (tab *Tab) Screenshot(name string) {
	tab.t.Helper()
	dir := os.Getenv(screenshotsVariable)
	if dir == "" {
		return
	}
	Eval[bool](tab, "document.querySelector('#tip').replaceChildren(), map.pointed = null, map.repaint(), true")
	tab.settle()
	picture, err := chromedp.Run(tab.ctx, chromedp.CaptureScreenshot())
	if err == nil {
		err = os.WriteFile(filepath.Join(dir, name+".png"), picture, 0o644)
	}
	if err != nil {
		tab.t.Fatal(err)
	}
}
