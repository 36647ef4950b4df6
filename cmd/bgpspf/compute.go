package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/spf"
)

func computeCommand() *cobra.Command {
	var root, alternates string
	cmd := &cobra.Command{
		Use:   "compute",
		Short: "Compute any node's routes from a topology file, a snapshot or a daemon",
		Long: `Compute the routes and loop-free alternates of one node, with the code that the
daemon runs. The node's own prefixes are left out.`,
		Example: `  bgpspf compute --topology fabric.json --root leaf1
  bgpspf compute --snapshot monday.json --json
  bgpspf compute --root spine2         # from the local daemon's database`,
		Args: cobra.NoArgs,
	}
	source := addModelFlags(cmd)
	cmd.Flags().StringVar(&root, "root", "", "the `node` (default: the file's root, or the node that took the snapshot)")
	cmd.Flags().StringVar(&alternates, "alternates", string(config.AlternatesLoopFree), "the backup `policy`: loop-free, downstream or off")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		policy, known := map[config.Alternates]spf.Policy{
			config.AlternatesLoopFree: spf.LoopFree, config.AlternatesDownstream: spf.Downstream, config.AlternatesOff: spf.NoAlternates,
		}[config.Alternates(alternates)]
		if !known {
			return fmt.Errorf("--alternates is loop-free, downstream or off, not %s", text.Quote(alternates))
		}
		model, err := source.load(cmd)
		if err != nil {
			return err
		}
		table, err := explain.Compute(model, root, policy)
		if err != nil {
			return suggestStartFlag(err, "--root")
		}
		return answer(cmd, source, table, table.Print)
	}
	return cmd
}
