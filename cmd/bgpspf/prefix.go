package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/text"
)

func prefixCommand() *cobra.Command {
	cmd := group(&cobra.Command{
		Use:     "prefix",
		Short:   "Announce and withdraw prefixes at run time",
		Example: "  bgpspf prefix add 10.9.0.0/24\n  bgpspf prefix withdraw 10.9.0.0/24",
	})
	flags := addClientFlags(cmd)
	cmd.AddCommand(prefixAddCommand(flags), prefixWithdrawCommand(flags))
	return cmd
}

func prefixAddCommand(flags *clientFlags) *cobra.Command {
	request := &api.AddPrefixRequest{}
	cmd := &cobra.Command{
		Use:     "add PREFIX...",
		Short:   "Announce prefixes until they are withdrawn or the daemon stops",
		Example: "  bgpspf prefix add 10.9.0.0/24 2001:db8:9::/48\n  bgpspf prefix add 192.0.2.53/32 --metric 10 --tag 53",
		Args:    cobra.MinimumNArgs(1),
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
			request.Prefixes = args
			response, err := c.AddPrefix(ctx, request)
			if err != nil {
				return err
			}
			return flags.confirm(out, response, nil, "Announced "+text.Count(len(args), "prefix")+".")
		}),
	}
	cmd.Flags().Uint32Var(&request.Metric, "metric", 0, "the prefixes' metric")
	cmd.Flags().Uint32Var(&request.Tag, "tag", 0, "a route tag")
	return cmd
}

func prefixWithdrawCommand(flags *clientFlags) *cobra.Command {
	return &cobra.Command{
		Use:     "withdraw PREFIX...",
		Short:   "Withdraw prefixes that were added at run time",
		Example: "  bgpspf prefix withdraw 10.9.0.0/24",
		Args:    cobra.MinimumNArgs(1),
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
			response, err := c.WithdrawPrefix(ctx, &api.WithdrawPrefixRequest{Prefixes: args})
			if err != nil {
				return err
			}
			return flags.confirm(out, response, nil, "Withdrew "+text.Count(len(args), "prefix")+".")
		}),
	}
}
