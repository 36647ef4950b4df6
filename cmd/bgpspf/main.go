// Command bgpspf is the BGP-LS-SPF routing daemon and its client.
package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"
)

func main() {
	if err := rootCommand().Execute(); err != nil {
		fmt.Fprintln(os.Stderr, "bgpspf:", err)
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "bgpspf",
		Short:         "Link-state routing for data-centre fabrics, over BGP (RFC 9815)",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(
	)
	return root
}
