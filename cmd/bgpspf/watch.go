package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/render"
	"github.com/bgpspf/bgpspf/internal/text"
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
		for skipping := changesOnly; ; {
			message, err := stream.Recv()
			if err != nil {
				return err
			}
			if skipping = skipping && message.Phase != api.WatchPhase_WATCH_PHASE_SYNCED; skipping {
				continue
			}
			if err := flags.print(out, message, func() error { return render.Watch(out, message, time.Now()) }); err != nil {
				return err
			}
		}
	})
	return cmd
}

// enum is an enum of the API. Their values are numbered from 1 without gaps.
type enum interface {
	~int32
	protoreflect.Enum
}

func words[E enum]() []string {
	var all []string
	for value := E(1); int(value) < value.Descriptor().Values().Len(); value++ {
		all = append(all, render.Word(value))
	}
	return all
}

func parseWords[E enum](what string, given []string) ([]E, error) {
	choices := words[E]()
	var values []E
	for _, word := range given {
		i := slices.Index(choices, word)
		if i < 0 {
			return nil, fmt.Errorf("%s %s is not one of %s%s", what, text.Quote(word), strings.Join(choices, ", "), text.DidYouMean(word, choices))
		}
		values = append(values, E(i+1))
	}
	return values, nil
}
