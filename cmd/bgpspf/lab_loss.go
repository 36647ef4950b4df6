package main

import (
	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/lab/loss"
	"github.com/bgpspf/bgpspf/internal/lab/session"
)

func labLossCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "loss [SERIES...]",
		Short: "Count the packets that failures, drains and restarts lose",
		Long: `Build fabrics, take them through failures, drains and restarts under steady
packet streams, and print the packets lost in each as a Markdown table. It fails
if a scenario that must lose no packet loses one. Run it on an idle machine.`,
		Example: "  bgpspf lab loss\n  bgpspf lab loss drain reflectors",
		RunE: func(cmd *cobra.Command, series []string) error {
			ctx, stop := untilInterrupted(cmd)
			defer stop()
			return passStatus(session.Loss(ctx, series))
		},
	}
	for _, series := range loss.All() {
		cmd.ValidArgs = append(cmd.ValidArgs, series.Name)
	}
	return cmd
}
