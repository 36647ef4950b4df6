package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"google.golang.org/protobuf/proto"

	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/render"
	"github.com/bgpspf/bgpspf/internal/text"
)

// clientFlags are the flags of every command that talks to a daemon.
type clientFlags struct {
	options client.Options
	json    bool
}

// addClientFlags gives a command and its subcommands --api, --json and the TLS flags.
func addClientFlags(cmd *cobra.Command) *clientFlags {
	f := &clientFlags{}
	flags := cmd.PersistentFlags()
	flags.StringVar(&f.options.Address, "api", cmp.Or(os.Getenv("BGPSPF_API"), client.DefaultAddress), "the daemon's `address`, HOST:PORT or unix://PATH (env BGPSPF_API)")
	flags.StringVar(&f.options.CA, "tls-ca", os.Getenv("BGPSPF_TLS_CA"), "`file` of the authority that signed the daemon's certificate (env BGPSPF_TLS_CA)")
	flags.StringVar(&f.options.Cert, "tls-cert", os.Getenv("BGPSPF_TLS_CERT"), "`file` of the client certificate (env BGPSPF_TLS_CERT)")
	flags.StringVar(&f.options.Key, "tls-key", os.Getenv("BGPSPF_TLS_KEY"), "`file` of the client key (env BGPSPF_TLS_KEY)")
	flags.StringVar(&f.options.ServerName, "tls-server-name", "", "`name` in the daemon's certificate, if not the host of --api")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	return f
}

// clientAction is the body of a command that talks to a daemon.
type clientAction func(ctx context.Context, c *client.Client, out io.Writer, args []string) error

// run makes a cobra RunE that connects first and disconnects afterwards.
func (f *clientFlags) run(action clientAction) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		c, err := client.Dial(f.options)
		if err != nil {
			return err
		}
		defer c.Close()
		return action(cmd.Context(), c, cmd.OutOrStdout(), args)
	}
}

// print writes a message as JSON if that was asked for, and else calls asText.
func (f *clientFlags) print(out io.Writer, message proto.Message, asText func() error) error {
	if f.json {
		return render.JSON(out, message)
	}
	return asText()
}

// confirm reports an operation that succeeded, after its warnings.
func (f *clientFlags) confirm(out io.Writer, response proto.Message, warnings []string, outcome string) error {
	return f.print(out, response, func() error {
		for _, warning := range warnings {
			fmt.Fprintln(out, "warning:", text.Clean(warning))
		}
		_, err := fmt.Fprintln(out, text.Clean(outcome))
		return err
	})
}

// group makes a command that only holds others. Unlike cobra's default, it
// fails on a subcommand that it does not know.
func group(cmd *cobra.Command) *cobra.Command {
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return cmd.Help()
		}
		var names []string
		for _, sub := range cmd.Commands() {
			names = append(names, sub.Name())
		}
		return fmt.Errorf("%s has no %s%s (choose from %s)", cmd.Name(), text.Quote(args[0]), text.DidYouMean(args[0], names), strings.Join(names, ", "))
	}
	return cmd
}
