package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/text"
)

func steerCommand() *cobra.Command {
	cmd := group(&cobra.Command{
		Use:     "steer",
		Short:   "Send a prefix's traffic along nodes or links of your choice, with MPLS",
		Example: "  bgpspf steer add 10.9.0.0/24 spine2 leaf4:swp1\n  bgpspf steer remove 10.9.0.0/24",
	})
	flags := addClientFlags(cmd)
	cmd.AddCommand(&cobra.Command{
		Use:     "add PREFIX NODE|NODE:PORT...",
		Short:   "Steer a prefix until its path is removed or the daemon stops",
		Example: "  bgpspf steer add 10.9.0.0/24 spine2 leaf4:swp1",
		Args:    cobra.MinimumNArgs(2),
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
			response, err := c.SetPath(ctx, &api.SetPathRequest{Prefix: args[0], Via: args[1:]})
			if err != nil {
				return err
			}
			return flags.confirm(out, response, nil, "The path is set. To see whether it is in use: bgpspf show routes "+text.Clean(args[0]))
		}),
	}, &cobra.Command{
		Use:     "remove PREFIX",
		Short:   "Remove a path that was added at run time",
		Example: "  bgpspf steer remove 10.9.0.0/24",
		Args:    cobra.ExactArgs(1),
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
			response, err := c.RemovePath(ctx, &api.RemovePathRequest{Prefix: args[0]})
			if err != nil {
				return err
			}
			return flags.confirm(out, response, nil, "The path is removed.")
		}),
	})
	return cmd
}
