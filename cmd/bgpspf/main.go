// Command bgpspf is the BGP-LS-SPF routing daemon and its client.
//
// It holds flags and printing only. A command that fails says why on standard
// error, with text from outside escaped, and exits with a status other than 0.
package main

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/version"
)

func main() {
	err := rootCommand().Execute()
	if err == nil {
		return
	}
	status := exitError(1)
	if !errors.As(err, &status) {
		lines := strings.Split(err.Error(), "\n")
		for i, line := range lines {
			lines[i] = text.Clean(strings.ReplaceAll(line, "\t", "  "))
		}
		fmt.Fprintln(os.Stderr, "bgpspf:", strings.Join(lines, "\n"))
	}
	os.Exit(int(status))
}

// exitError ends the program with a status and no further message.
type exitError int

func (e exitError) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "bgpspf",
		Short: "Link-state routing for data-centre fabrics, over BGP (RFC 9815)",
		Example: `  bgpspf lab demo                 # build a fabric, break it, remove it
  bgpspf daemon -f bgpspf.toml
  bgpspf show links
  bgpspf doctor`,
		Version:       version.String(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(
		daemonCommand(),
		checkCommand(),
		showCommand(),
		watchCommand(),
		pathCommand(),
		whatIfCommand(),
		computeCommand(),
		snapshotCommand(),
		doctorCommand(),
		tiersCommand(),
		healthCommand(),
		drainCommand(),
		undrainCommand(),
		prefixCommand(),
		kvCommand(),
		steerCommand(),
		reloadCommand(),
		stopCommand(),
		labCommand(),
		versionCommand(),
	)
	return root
}
