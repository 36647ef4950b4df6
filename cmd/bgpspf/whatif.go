package main

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/text"
)

func whatIfCommand() *cobra.Command {
	var (
		scenario  explain.Scenario
		groups    []string
		anySingle bool
		limit     int
	)
	cmd := &cobra.Command{
		Use:   "what-if",
		Short: "Show what failures or drains would cut off, without touching the fabric",
		Long: `Show which prefixes would become unreachable from where, and which would lose
paths. Each flag can be repeated, and all the changes happen together.`,
		Example: `  bgpspf what-if --fail-node spine1
  bgpspf what-if --drain spine1 --fail-link leaf3:spine2
  bgpspf what-if --fail-port leaf3:swp1 --fail-srlg 7 --snapshot monday.json
  bgpspf what-if --any`,
		Args: cobra.NoArgs,
	}
	source := addModelFlags(cmd)
	flags := cmd.Flags()
	flags.StringSliceVar(&scenario.FailNodes, "fail-node", nil, "fail this `node`")
	flags.StringSliceVar(&scenario.FailLinks, "fail-link", nil, "fail every link between two nodes, `A:B`, or else the one on a port, A:PORT")
	flags.StringSliceVar(&scenario.FailPorts, "fail-port", nil, "fail the link on `A:PORT`, even if a neighbour has the port's name")
	flags.StringSliceVar(&groups, "fail-srlg", nil, "fail every link in this shared-risk `group`")
	flags.StringSliceVar(&scenario.Drain, "drain", nil, "drain this `node`")
	flags.BoolVar(&anySingle, "any", false, "list every single point of failure")
	flags.IntVar(&limit, "limit", 50, "cut long lists to `N` entries; 0 keeps them whole")
	changes := []string{"fail-node", "fail-link", "fail-port", "fail-srlg", "drain"}
	cmd.MarkFlagsOneRequired(append(changes, "any")...)
	for _, change := range changes {
		cmd.MarkFlagsMutuallyExclusive("any", change)
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if limit < 0 {
			return errors.New("--limit cannot be negative")
		}
		for _, group := range groups {
			n, err := strconv.ParseUint(strings.TrimSpace(group), 10, 32)
			if err != nil {
				return fmt.Errorf("--fail-srlg takes a number from 0 to 4294967295, not %s", text.Quote(group))
			}
			scenario.FailSRLGs = append(scenario.FailSRLGs, uint32(n))
		}
		model, err := source.load(cmd)
		if err != nil {
			return err
		}
		if anySingle {
			points, err := explain.SinglePoints(cmd.Context(), model, limit)
			if err != nil {
				return err
			}
			return answer(cmd, source, points, func(w io.Writer) error { return points.Print(w, limit) })
		}
		if source.json && !flags.Changed("limit") {
			limit = 0 // one scenario's lists are no longer than the database
		}
		outcome, err := explain.WhatIf(cmd.Context(), model, scenario, limit)
		if err != nil {
			return err
		}
		return answer(cmd, source, outcome, func(w io.Writer) error { return outcome.Print(w, limit) })
	}
	return cmd
}
