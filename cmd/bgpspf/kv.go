package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/render"
	"github.com/bgpspf/bgpspf/internal/text"
)

func kvCommand() *cobra.Command {
	cmd := group(&cobra.Command{
		Use:   "kv",
		Short: "Carry small values through the fabric",
		Long: fmt.Sprintf(`Every node may write every key. A node chooses the value of a controller, else
of the highest tier, else of the highest router ID. A value goes when its writer does.

A key has at most %d bytes and a value %d. One node writes at most %d
values, and the fabric holds %d.`, kv.MaxKeyBytes, kv.MaxValueBytes, kv.MaxPerWriter, kv.MaxInFabric),
		Example: "  bgpspf kv set ntp/server 192.0.2.123\n  bgpspf kv get ntp/server\n  bgpspf kv watch ntp/",
	})
	flags := addClientFlags(cmd)
	cmd.AddCommand(kvSetCommand(flags), kvGetCommand(flags), kvListCommand(flags), kvDeleteCommand(flags), kvWatchCommand(flags))
	return cmd
}

// withKey checks the first argument as a key, which gRPC would refuse in its own words.
func withKey(count cobra.PositionalArgs) cobra.PositionalArgs {
	return cobra.MatchAll(count, func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return nil
		}
		return kv.CheckKey(args[0])
	})
}

func kvSetCommand(flags *clientFlags) *cobra.Command {
	var south bool
	var file string
	cmd := &cobra.Command{
		Use:     "set KEY [VALUE]",
		Short:   "Write this node's value for a key, until it is deleted or the node goes",
		Example: "  bgpspf kv set ntp/server 192.0.2.123\n  bgpspf kv set pod/name blue --south\n  bgpspf kv set ca/digest --file digest.bin",
		Args:    withKey(cobra.RangeArgs(1, 2)),
	}
	cmd.Flags().BoolVar(&south, "south", false, "only for this node and those south of it")
	cmd.Flags().StringVar(&file, "file", "", "take the value from a `file`, or from standard input if that is -")
	cmd.RunE = flags.run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) (err error) {
		request := &api.SetValueRequest{Key: args[0]}
		if south {
			request.Scope = api.ValueScope_VALUE_SCOPE_SOUTH
		}
		switch {
		case (len(args) == 2) == (file != ""):
			return errors.New("give either a VALUE or --file")
		case file == "":
			request.Value = []byte(args[1])
		default:
			if request.Value, err = readValue(file, cmd.InOrStdin()); err != nil {
				return err
			}
		}
		response, err := c.KeyValue().SetValue(ctx, request)
		if err != nil {
			return err
		}
		return flags.confirm(out, response, response.Warnings, "Set "+args[0]+".")
	})
	return cmd
}

func readValue(path string, source io.Reader) ([]byte, error) {
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		source = file
	}
	value, err := io.ReadAll(io.LimitReader(source, kv.MaxValueBytes+1))
	if len(value) > kv.MaxValueBytes {
		return nil, fmt.Errorf("--file %s: a value has at most %d bytes", path, kv.MaxValueBytes)
	}
	return value, err
}

func kvGetCommand(flags *clientFlags) *cobra.Command {
	var raw bool
	cmd := &cobra.Command{
		Use:     "get KEY",
		Short:   "Print the value that is chosen for a key; fail if there is none",
		Example: "  bgpspf kv get ntp/server\n  bgpspf kv get ca/digest --raw > digest.bin",
		Args:    withKey(cobra.ExactArgs(1)),
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
			if raw && flags.json {
				return errors.New("choose one of --raw and --json")
			}
			if raw && isTerminal(out) {
				return errors.New("--raw does not write to a terminal; send it to a file or a pipe")
			}
			response, err := c.KeyValue().GetValue(ctx, &api.GetValueRequest{Key: args[0]})
			if err != nil {
				return err
			}
			return flags.print(out, response.GetEntry(), func() error {
				value := string(response.GetEntry().GetValue())
				if !raw {
					value = text.Clean(value) + "\n"
				}
				_, err := io.WriteString(out, value)
				return err
			})
		}),
	}
	cmd.Flags().BoolVar(&raw, "raw", false, "write the exact bytes, with no escapes and no newline")
	return cmd
}

func isTerminal(out io.Writer) bool {
	file, ok := out.(*os.File)
	if !ok {
		return false
	}
	_, err := unix.IoctlGetWinsize(int(file.Fd()), unix.TIOCGWINSZ)
	return err == nil
}

func kvListCommand(flags *clientFlags) *cobra.Command {
	var all bool
	cmd := &cobra.Command{
		Use:     "list [PREFIX]",
		Short:   "List the chosen values, or those of the keys that start with PREFIX",
		Example: "  bgpspf kv list\n  bgpspf kv list ntp/ --all",
		Args:    cobra.MaximumNArgs(1),
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
			entries, err := c.Values(ctx, &api.ListValuesRequest{Prefix: strings.Join(args, ""), All: all})
			if err != nil {
				return err
			}
			return flags.print(out, &api.ListValuesResponse{Entries: entries}, func() error { return render.Values(out, entries) })
		}),
	}
	cmd.Flags().BoolVar(&all, "all", false, "also list the values that are not chosen, and why")
	return cmd
}

func kvDeleteCommand(flags *clientFlags) *cobra.Command {
	return &cobra.Command{
		Use:     "delete KEY",
		Short:   "Remove this node's value for a key",
		Example: "  bgpspf kv delete ntp/server",
		Args:    withKey(cobra.ExactArgs(1)),
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
			response, err := c.KeyValue().DeleteValue(ctx, &api.DeleteValueRequest{Key: args[0]})
			if err != nil {
				return err
			}
			return flags.confirm(out, response, response.Warnings, "Deleted "+args[0]+".")
		}),
	}
}

func kvWatchCommand(flags *clientFlags) *cobra.Command {
	var changesOnly bool
	cmd := &cobra.Command{
		Use:     "watch [PREFIX]",
		Short:   "Print the chosen values, then their changes as they happen",
		Example: "  bgpspf kv watch\n  bgpspf kv watch ntp/ --changes --json",
		Args:    cobra.MaximumNArgs(1),
		RunE: flags.run(func(ctx context.Context, c *client.Client, out io.Writer, args []string) error {
			stream, err := c.KeyValue().WatchValues(ctx, &api.WatchValuesRequest{Prefix: strings.Join(args, "")})
			if err != nil {
				return err
			}
			return printChanges(flags, out, stream.Recv, changesOnly, render.ValueChanges)
		}),
	}
	cmd.Flags().BoolVar(&changesOnly, "changes", false, "leave out the first snapshot")
	return cmd
}
