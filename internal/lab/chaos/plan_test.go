package chaos

import (
	"fmt"
	"os"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(testenv.RunIsolated(m)) }

func TestASeedDecidesTheFaults(t *testing.T) {
	testenv.NeedIsolation(t)
	plan := func(seed uint64) (steps []string) {
		f, err := lab.Build(t.Context(), Spec(seed, MinNodes, ""), lab.Options{Dir: t.TempDir()})
		if err != nil {
			t.Fatal(err)
		}
		defer f.Close()
		p := prepare(f, Options{Seed: seed, MixPeering: true}).planner
		for range 200 {
			for _, s := range p.round(4) {
				steps = append(steps, fmt.Sprint(s.after, s.text))
			}
			if len(p.standing) > MinNodes/2 {
				t.Fatalf("%d faults are standing", len(p.standing))
			}
		}
		return steps
	}
	if first := plan(1); !slices.Equal(first, plan(1)) || slices.Equal(first, plan(2)) {
		t.Error("want the same faults from one seed, and others from another")
	}
}
