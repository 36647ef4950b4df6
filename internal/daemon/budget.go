package daemon

import (
	"math"
	"runtime/debug"

	"github.com/KimMachineGun/automemlimit/memlimit"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/node"
)

// baseMemory is what a daemon needs with an empty database.
const baseMemory = 32 << 20

// withMemoryBudget makes every load, and so every reload, fit the daemon to the
// memory that it may use: the least of the machine's, its cgroup's and GOMEMLIMIT.
func withMemoryBudget(load node.Loader) node.Loader {
	stated := uint64(debug.SetMemoryLimit(-1))
	return func() (*config.Config, []string, error) {
		c, warnings, err := load()
		if err != nil {
			return c, warnings, err
		}
		memory := min(stated, math.MaxInt)
		for _, source := range []memlimit.Provider{memlimit.FromSystem, memlimit.FromCgroup} {
			if limit, err := source(); err == nil {
				memory = min(memory, limit)
			}
		}
		usable := memory - min(baseMemory, memory/2)
		// The rest is for the program's text, and for what the kernel charges to it.
		debug.SetMemoryLimit(int64(min(usable, memory-memory/8)))
		if c.Limits.DatabaseBytes == 0 {
			// The other half is for the reserve, and for doctor's copy of the database.
			c.Limits.DatabaseBytes = int(usable / 2)
		}
		return c, warnings, nil
	}
}
