package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/explain"
)

func tiersCommand() *cobra.Command {
	cmd := group(&cobra.Command{
		Use:     "tiers",
		Short:   "Show the fabric's tiers, or hold this node's cables to its tier",
		Example: "  bgpspf tiers show\n  bgpspf tiers accept",
	})
	cmd.AddCommand(tiersShowCommand(),
		acceptTierCommand("accept", "Store this node's computed tier, and refuse the cables that do not fit it", false),
		acceptTierCommand("forget", "Go back to a computed tier, which refuses no cable", true))
	return cmd
}

func tiersShowCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "show",
		Short:   "List every node's tier and pod, and the cables in use that do not fit",
		Example: "  bgpspf tiers show\n  bgpspf tiers show --snapshot monday.json --json",
		Args:    cobra.NoArgs,
	}
	source := addModelFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		model, err := source.load(cmd, api.NlriType_NLRI_TYPE_NODE, api.NlriType_NLRI_TYPE_LINK)
		if err != nil {
			return err
		}
		placement := explain.Place(model)
		return answer(cmd, source, placement, placement.Print)
	}
	return cmd
}

func acceptTierCommand(name, short string, forget bool) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Example: "  bgpspf tiers " + name, Args: cobra.NoArgs}
	flags := addClientFlags(cmd)
	cmd.RunE = flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
		response, err := c.AcceptTier(ctx, &api.AcceptTierRequest{Forget: forget})
		if err != nil {
			return err
		}
		outcome := fmt.Sprintf("Accepted tier %d.", response.Tier)
		if forget {
			outcome = "No tier is accepted."
		}
		return flags.confirm(out, response, nil, outcome)
	})
	return cmd
}
