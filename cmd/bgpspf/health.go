package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/client"
)

func healthCommand() *cobra.Command {
	var live bool
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:     "health",
		Short:   "Exit with status 0 if the daemon is ready, and with 1 if not",
		Example: "  bgpspf health\n  bgpspf health --live --timeout 1s",
		Args:    cobra.NoArgs,
	}
	flags := addClientFlags(cmd)
	cmd.Flags().BoolVar(&live, "live", false, "ask only that the daemon answers, even during start-up")
	cmd.Flags().DurationVar(&timeout, "timeout", 3*time.Second, "how long to wait for the answer")
	cmd.RunE = flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		status, err := c.Status(ctx)
		switch {
		case err != nil:
			return err
		case status.Ready:
			return flags.confirm(out, status, nil, "ready")
		case live:
			return flags.confirm(out, status, nil, "alive: "+status.Stage)
		}
		return fmt.Errorf("not ready: %s", status.Stage)
	})
	return cmd
}
