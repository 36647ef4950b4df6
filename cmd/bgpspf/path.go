package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/explain"
)

func pathCommand() *cobra.Command {
	const mostPaths = 100_000
	var from string
	var limit int
	var labels bool
	cmd := &cobra.Command{
		Use:   "path ADDRESS|NODE",
		Short: "Show every equal-cost path to an address, or why there is none",
		Long: `Follow packets hop by hop, each node using its own longest match. If the
address is unreachable, say why. The exit status is 0 either way; scripts read
"reachable" in the JSON.`,
		Example: `  bgpspf path 10.1.4.7
  bgpspf path 2001:db8:4::1 --from leaf2
  bgpspf path leaf4 --from leaf1 --topology fabric.json`,
		Args: cobra.ExactArgs(1),
	}
	source := addModelFlags(cmd)
	cmd.Flags().StringVar(&from, "from", "", "the `node` to start at (default: the daemon's own)")
	cmd.Flags().IntVar(&limit, "limit", 64, "spell out at most `N` paths; the table of hops is always whole")
	cmd.Flags().BoolVar(&labels, "labels", false, "give each path the MPLS label stack that pins a host's packets to it")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if limit < 0 || limit > mostPaths {
			return fmt.Errorf("--limit must be 0 to %d", mostPaths)
		}
		model, err := source.load(cmd)
		if err != nil {
			return err
		}
		trace, err := explain.Path(cmd.Context(), model, from, args[0], limit)
		if err != nil {
			return suggestStartFlag(err, "--from")
		}
		if labels {
			if err := trace.Pin(); err != nil {
				return err
			}
		}
		return answer(cmd, source, trace, trace.Print)
	}
	return cmd
}
