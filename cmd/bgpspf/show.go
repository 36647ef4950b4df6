package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/render"
	"github.com/bgpspf/bgpspf/internal/text"
)

func showCommand() *cobra.Command {
	cmd := group(&cobra.Command{
		Use:   "show",
		Short: "Show a running daemon's state",
		Example: `  bgpspf show links
  bgpspf show routes 10.1.0.7
  bgpspf show neighbors --json --api unix:///run/bgpspf/api.sock`,
	})
	flags := addClientFlags(cmd)
	cmd.AddCommand(
		showStatusCommand(flags),
		showNeighborsCommand(flags),
		showLinksCommand(flags),
		showTopologyCommand(flags),
		showLSDBCommand(flags),
		showRoutesCommand(flags),
		showSPFCommand(flags),
		showProtectionCommand(flags),
		showEventsCommand(flags),
	)
	return cmd
}

func showStatusCommand(flags *clientFlags) *cobra.Command {
	return &cobra.Command{
		Use:     "status",
		Short:   "Identity, readiness, table sizes and warnings",
		Example: "  bgpspf show status\n  bgpspf show status --json | jq .ready",
		Args:    cobra.NoArgs,
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
			status, err := c.Status(ctx)
			if err != nil {
				return err
			}
			return flags.print(out, status, func() error { return render.Status(out, status, time.Now()) })
		}),
	}
}

func showNeighborsCommand(flags *clientFlags) *cobra.Command {
	return &cobra.Command{
		Use:     "neighbors",
		Aliases: []string{"neighbours", "neighbor", "peers"},
		Short:   "BGP sessions",
		Example: "  bgpspf show neighbors\n  bgpspf show neighbors --json | jq '.neighbors[] | select(.state != \"established\")'",
		Args:    cobra.NoArgs,
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
			neighbors, err := c.Neighbors(ctx)
			if err != nil {
				return err
			}
			return flags.print(out, &api.ListNeighborsResponse{Neighbors: neighbors}, func() error { return render.Neighbors(out, neighbors, time.Now()) })
		}),
	}
}

func showLinksCommand(flags *clientFlags) *cobra.Command {
	return &cobra.Command{
		Use:     "links",
		Aliases: []string{"link"},
		Short:   "This node's fabric ports, their neighbours and BFD",
		Example: "  bgpspf show links",
		Args:    cobra.NoArgs,
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
			links, err := c.Links(ctx)
			if err != nil {
				return err
			}
			return flags.print(out, &api.ListLinksResponse{Links: links}, func() error { return render.Links(out, links, time.Now()) })
		}),
	}
}

func showLSDBCommand(flags *clientFlags) *cobra.Command {
	var types []string
	cmd := &cobra.Command{
		Use:     "lsdb [NODE]",
		Short:   "The link-state database, or one node's part of it",
		Example: "  bgpspf show lsdb\n  bgpspf show lsdb spine1 --type link\n  bgpspf show lsdb --json    # with the bytes as on the wire",
		Args:    cobra.MaximumNArgs(1),
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
			wanted, err := parseWords[api.NlriType]("--type", types)
			if err != nil {
				return err
			}
			entries, err := c.LSDB(ctx, &api.ListLsdbRequest{Types: wanted, Originator: strings.Join(args, "")})
			if err != nil {
				return err
			}
			return flags.print(out, &api.ListLsdbResponse{Entries: entries}, func() error { return render.LSDB(out, entries) })
		}),
	}
	cmd.Flags().StringSliceVar(&types, "type", nil, "only these types: node, link, prefix, value, other")
	return cmd
}

func showRoutesCommand(flags *clientFlags) *cobra.Command {
	return &cobra.Command{
		Use:     "routes [ADDRESS|PREFIX]",
		Aliases: []string{"route"},
		Short:   "Computed routes with their backups",
		Long:    "Show all computed routes, the one that an address would take, or those inside a prefix.",
		Example: "  bgpspf show routes\n  bgpspf show routes 10.1.0.7\n  bgpspf show routes ::/0    # all IPv6 routes",
		Args:    cobra.MaximumNArgs(1),
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
			destination := strings.Join(args, "")
			routes, err := c.Routes(ctx, destination)
			if err != nil {
				return err
			}
			return flags.print(out, &api.ListRoutesResponse{Routes: routes}, func() error {
				if len(routes) == 0 && destination != "" {
					address, _, _ := strings.Cut(destination, "/")
					return fmt.Errorf("no route for %s; \"bgpspf path %s\" tells why", text.Clean(destination), text.Clean(address))
				}
				return render.Routes(out, routes)
			})
		}),
	}
}

func showSPFCommand(flags *clientFlags) *cobra.Command {
	return &cobra.Command{
		Use:     "spf",
		Short:   "The SPF back-off state and the latest runs",
		Example: "  bgpspf show spf",
		Args:    cobra.NoArgs,
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
			response, err := c.GetSpf(ctx, &api.GetSpfRequest{})
			if err != nil {
				return err
			}
			return flags.print(out, response.Spf, func() error { return render.SPF(out, response.Spf) })
		}),
	}
}

func showProtectionCommand(flags *clientFlags) *cobra.Command {
	return &cobra.Command{
		Use:     "protection",
		Short:   "Which routes survive a link failure without SPF, and why others do not",
		Example: "  bgpspf show protection",
		Args:    cobra.NoArgs,
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
			protection, err := c.Protection(ctx)
			if err != nil {
				return err
			}
			return flags.print(out, protection, func() error { return render.Protection(out, protection) })
		}),
	}
}

func showEventsCommand(flags *clientFlags) *cobra.Command {
	var last uint32
	cmd := &cobra.Command{
		Use:     "events",
		Short:   "What changed, why, and how long it took to reach the kernel",
		Example: "  bgpspf show events\n  bgpspf show events --last 10",
		Args:    cobra.NoArgs,
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
			events, err := c.Events(ctx, last)
			if err != nil {
				return err
			}
			return flags.print(out, &api.ListEventsResponse{Events: events}, func() error { return render.Events(out, events) })
		}),
	}
	cmd.Flags().Uint32VarP(&last, "last", "n", 0, "only the newest `N` events")
	return cmd
}

func showTopologyCommand(flags *clientFlags) *cobra.Command {
	var dot bool
	cmd := &cobra.Command{
		Use:     "topology",
		Short:   "The nodes and links of the whole fabric",
		Example: "  bgpspf show topology\n  bgpspf show topology --dot | dot -Tsvg > fabric.svg",
		Args:    cobra.NoArgs,
	}
	cmd.RunE = flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
		if dot && flags.json {
			return errors.New("choose one of --dot and --json")
		}
		model, err := c.Model(ctx, api.NlriType_NLRI_TYPE_NODE, api.NlriType_NLRI_TYPE_LINK)
		if err != nil {
			return err
		}
		warnOfView(ctx, cmd, c)
		switch {
		case dot:
			return explain.DOT(out, model)
		case flags.json:
			return json.NewEncoder(out).Encode(explain.Draw(model))
		}
		return render.Topology(out, explain.Draw(model))
	})
	cmd.Flags().BoolVar(&dot, "dot", false, "print a graph for Graphviz")
	return cmd
}
