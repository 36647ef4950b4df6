package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMetricsAreLiveAndMatchAlertsAndDocs(t *testing.T) {
	spec := lab.Clos(2, 2)
	spec.Node("leaf1").TOML = "[http]\nlisten = '127.0.0.1:9179'"
	f := converged(t, spec)
	transport := &http.Transport{DialContext: f.Node("leaf1").Dial, DisableKeepAlives: true}
	scrape := func(patterns ...string) (page string) {
		t.Helper()
		testenv.Eventually(t, func() error {
			response, err := (&http.Client{Transport: transport}).Get("http://127.0.0.1:9179/metrics")
			must(t, err)
			defer response.Body.Close()
			body, err := io.ReadAll(response.Body)
			page = string(body)
			for _, pattern := range patterns {
				if !regexp.MustCompile("(?m)^bgpspf_" + pattern + "$").MatchString(page) {
					return fmt.Errorf("no line like %s in\n%s", pattern, page)
				}
			}
			return err
		})
		return page
	}
	scrape(`ready 1`, `session_up\{.*neighbor="spine1"\} 1`, `bfd_session_up\{.*port="spine1"\} 1`,
		`lsdb_nlri\{type="node"\} 4`, `lsdb_nlri\{type="link"\} 8`, `routes\{protection="ecmp"\} 2`, `fib_routes 6`)
	must(t, f.Port("leaf1", "spine1").CutSilently())
	page := scrape(`link_up\{.*port="spine1"\} 0`, `bfd_timeouts_total [1-9]\d*`, `routes\{protection="ecmp"\} 0`,
		`spf_duration_seconds_count [1-9]\d*`, `event_to_fib_seconds_count\{kind="routes"\} [1-9]\d*`)

	problems, err := promlint.New(strings.NewReader(page)).Lint()
	must(t, err)
	for _, problem := range problems {
		t.Errorf("%s: %s", problem.Metric, problem.Text)
	}
	read := func(path string) string {
		content, err := os.ReadFile(filepath.Join(testenv.Root(), path))
		must(t, err)
		return string(content)
	}
	reference := read("docs/monitoring.md")
	for _, match := range regexp.MustCompile(`(?m)^# TYPE (bgpspf_\w+)`).FindAllStringSubmatch(page, -1) {
		if !strings.Contains(reference, "`"+match[1]+"`") {
			t.Errorf("docs/monitoring.md lacks %s", match[1])
		}
	}
	// A name, and the one label that a rule may select by.
	for _, match := range regexp.MustCompile(`(bgpspf_\w+)(?:\{(\w+="[^"]*")\})?`).FindAllStringSubmatch(read("configs/alerts.yml")+reference, -1) {
		if !regexp.MustCompile(`(?m)^(# TYPE )?` + match[1] + `\b.*` + regexp.QuoteMeta(match[2])).MatchString(page) {
			t.Errorf("the alerts or the docs use %s, which the daemon does not export", match[0])
		}
	}
}
