package main

import (
	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/daemon"
)

func daemonCommand() *cobra.Command {
	var file string
	var flags *configFlags
	command := &cobra.Command{
		Use:   "daemon [-f FILE | --link GLOB ...]",
		Short: "Run the routing daemon in the foreground",
		Long: `Daemon routes until it is told otherwise, and logs to standard error.

  SIGHUP   reloads the file; a bad one is refused and the old settings stay
  SIGTERM  exits for a hitless restart: routes stay, and peers wait for the grace time
  SIGINT   drains, withdraws and removes the routes, as "bgpspf stop" does`,
		Example: `  bgpspf daemon -f /etc/bgpspf/bgpspf.toml
  bgpspf daemon --link=eth1 --link=eth2 --role leaf --loopback-pool 10.0.0.0/16`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return daemon.Run(func() (*config.Config, []string, error) { return flags.load(file) }, cmd.ErrOrStderr())
		},
	}
	command.Flags().StringVarP(&file, "file", "f", "/etc/bgpspf/bgpspf.toml", "the configuration file")
	flags = addConfigFlags(command)
	return command
}
