package main

import (
	"fmt"
	"io"
	"os"

	"github.com/sirupsen/logrus"
	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
	"github.com/bgpspf/bgpspf/internal/render"
	"github.com/bgpspf/bgpspf/internal/speaker"
	"github.com/bgpspf/bgpspf/internal/text"
)

func checkCommand() *cobra.Command {
	var file string
	command := &cobra.Command{
		Use:   "check -f FILE",
		Short: "Check a configuration file",
		Long: `Check reads a configuration as the daemon would, and changes nothing. It prints
each problem with its line and the likely fix, and then exits with status 1.
Warnings do not change the status.`,
		Example: "  bgpspf check -f /etc/bgpspf/bgpspf.toml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, warnings, err := config.Load(file)
			for _, warning := range warnings {
				cmd.PrintErrln("warning:", warning)
			}
			if err == nil {
				err = checkGoBGPConfig(settings.BGP.GoBGPConfig, cmd.ErrOrStderr())
			}
			if err == nil {
				err = checkKeyFile(cmd, settings.KeyFile)
			}
			if err != nil {
				return fmt.Errorf("the configuration cannot be used\n%w", err)
			}
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is valid: node %s, peering by %s, %d [[link]], %d [[neighbor]], %d [[prefix]]\n",
				text.Clean(file), text.Clean(settings.Name), settings.BGP.Peering, len(settings.Links), len(settings.Neighbors), len(settings.Prefixes))
			return err
		},
	}
	command.Flags().StringVarP(&file, "file", "f", "/etc/bgpspf/bgpspf.toml", "the configuration file")
	return command
}

// checkKeyFile names the keys, if the file is on this machine; Load has warned if it is not.
func checkKeyFile(cmd *cobra.Command, path string) error {
	if _, err := os.Stat(path); os.IsNotExist(err) {
		return nil
	}
	keys, warnings, err := fabrickey.Load(path)
	if err != nil {
		return err
	}
	for _, warning := range warnings {
		cmd.PrintErrln("warning:", warning)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s: %s\n", text.Clean(path), render.Keys(keys.Names()))
	return err
}

// checkGoBGPConfig checks the file if it is on this machine; Load has warned if it is not.
func checkGoBGPConfig(path string, warnings io.Writer) error {
	if _, err := os.Stat(path); os.IsNotExist(err) {
		return nil
	}
	log := logrus.New()
	log.SetOutput(warnings)
	log.SetLevel(logrus.WarnLevel)
	return speaker.CheckGoBGPConfig(path, log)
}
