package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/client"
)

func drainCommand() *cobra.Command {
	request := &api.DrainRequest{}
	cmd := &cobra.Command{
		Use:   "drain",
		Short: "Move traffic off this node or one of its links, without loss",
		Long: `Move traffic off this node, or off one link in both directions, and return when
that is done. A drained node carries no transit; its own prefixes stay reachable.
The drain outlasts restarts and crashes, until "bgpspf undrain".

A drain that would cut something off is refused, unless --force is given.`,
		Example: `  bgpspf drain
  bgpspf drain --link eth1
  bgpspf drain --link eth1 --reverse-metric 100    # only make the way in dearer`,
		Args: cobra.NoArgs,
	}
	flags := addClientFlags(cmd)
	cmd.Flags().StringVar(&request.Port, "link", "", "drain only the link on this `port`")
	cmd.Flags().Uint32Var(&request.ReverseMetric, "reverse-metric", 0, "with --link: just ask the neighbour to add `N` to its metric")
	cmd.Flags().BoolVar(&request.Force, "force", false, "go ahead even if something is cut off")
	cmd.RunE = flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
		if err := refuseEmptyLink(cmd, request.Port); err != nil {
			return err
		}
		if cmd.Flags().Changed("reverse-metric") && (request.ReverseMetric == 0 || request.Port == "") {
			return errors.New("--reverse-metric needs --link and a value above 0; \"bgpspf undrain --link PORT\" removes it")
		}
		response, err := c.Drain(ctx, request)
		if err != nil {
			return err
		}
		outcome := drainSubject(request.Port) + " is drained."
		if request.ReverseMetric != 0 {
			outcome = fmt.Sprintf("The neighbour on %s is asked to add %d to its metric.", request.Port, request.ReverseMetric)
		}
		return flags.confirm(out, response, response.Warnings, outcome)
	})
	return cmd
}

func undrainCommand() *cobra.Command {
	request := &api.UndrainRequest{}
	cmd := &cobra.Command{
		Use:     "undrain",
		Short:   "Bring a drained node or link back into service",
		Example: "  bgpspf undrain\n  bgpspf undrain --link eth1",
		Args:    cobra.NoArgs,
	}
	flags := addClientFlags(cmd)
	cmd.Flags().StringVar(&request.Port, "link", "", "end the drain and the reverse metric of this `port`")
	cmd.RunE = flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
		if err := refuseEmptyLink(cmd, request.Port); err != nil {
			return err
		}
		response, err := c.Undrain(ctx, request)
		if err != nil {
			return err
		}
		return flags.confirm(out, response, nil, drainSubject(request.Port)+" is undrained.")
	})
	return cmd
}

// refuseEmptyLink keeps an unset shell variable from draining the whole node.
func refuseEmptyLink(cmd *cobra.Command, port string) error {
	if cmd.Flags().Changed("link") && port == "" {
		return errors.New("--link needs the name of a port")
	}
	return nil
}

func drainSubject(port string) string {
	if port == "" {
		return "The node"
	}
	return "The link on " + port
}
