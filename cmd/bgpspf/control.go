package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/client"
)

func reloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "reload",
		Short:   "Apply the changes in the configuration file",
		Long:    "Make the daemon read its configuration file again and apply the difference.\nA bad file is refused, and the old settings stay.",
		Example: "  bgpspf reload",
		Args:    cobra.NoArgs,
	}
	flags := addClientFlags(cmd)
	cmd.RunE = flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
		response, err := c.Reload(ctx, &api.ReloadRequest{})
		if err != nil {
			return err
		}
		outcome := "Reloaded."
		if !response.Changed {
			outcome = "Reloaded; nothing has changed."
		}
		return flags.confirm(out, response, response.Warnings, outcome)
	})
	return cmd
}

func stopCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "stop",
		Short: "Leave the fabric: drain, withdraw, remove the routes and exit",
		Long: `Make the daemon drain, withdraw what it announces, remove its routes and exit.
To restart it without touching traffic, send it SIGTERM instead.`,
		Example: "  bgpspf stop",
		Args:    cobra.NoArgs,
	}
	flags := addClientFlags(cmd)
	cmd.RunE = flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
		response, err := c.Stop(ctx, &api.StopRequest{})
		if err != nil {
			return err
		}
		return flags.confirm(out, response, nil, "Stopped.")
	})
	return cmd
}
