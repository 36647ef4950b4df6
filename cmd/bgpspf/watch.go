package main

import (
	"context"
	"io"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/render"
)

func watchCommand() *cobra.Command {
	var changesOnly bool
	cmd := &cobra.Command{
		Use:   "watch [neighbors|links|lsdb|routes]...",
		Short: "Print the daemon's tables, then their changes as they happen",
		Example: `  bgpspf watch --changes
  bgpspf watch links routes
  bgpspf watch routes --json | jq -c '.changes[]'`,
		ValidArgs: words[api.Table](),
	}
	flags := addClientFlags(cmd)
	cmd.Flags().BoolVar(&changesOnly, "changes", false, "leave out the first snapshot")
	cmd.RunE = flags.run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
		tables, err := parseWords[api.Table]("table", args)
		if err != nil {
			return err
		}
		stream, err := c.Watch(ctx, &api.WatchRequest{Tables: tables})
		if err != nil {
			return err
		}
		return printChanges(flags, out, stream.Recv, changesOnly, render.Watch)
	})
	return cmd
}

// watchMessage is what a watch of any table sends.
type watchMessage interface {
	proto.Message
	GetPhase() api.WatchPhase
}

// printChanges prints a watch until it fails.
func printChanges[M watchMessage](flags *clientFlags, out io.Writer, receive func() (M, error), skipSnapshot bool, asText func(io.Writer, M, time.Time) error) error {
	for {
		message, err := receive()
		if err != nil {
			return err
		}
		if skipSnapshot = skipSnapshot && message.GetPhase() != api.WatchPhase_WATCH_PHASE_SYNCED; skipSnapshot {
			continue
		}
		if err := flags.print(out, message, func() error { return asText(out, message, time.Now()) }); err != nil {
			return err
		}
	}
}
