package main

import (
	"context"
	"io"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/render"
)

// The doctor's verdicts. Status 1 is any command's failure to do its job.
const (
	errFoundWarnings exitError = 2
	errFoundErrors   exitError = 3
)

func doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Look for faults in this node and the fabric, and name their fixes",
		Long: `Compare links, LSDB, routes and kernel, and check forwarding, reverse-path
filtering, ECMP hashing, MTUs, router IDs and one-way links.

Exit status: 0 all is well, 1 the checks could not run, 2 warnings, 3 errors.`,
		Example: "  bgpspf doctor\n  bgpspf doctor --json | jq -r '.findings[].fix'",
		Args:    cobra.NoArgs,
	}
	flags := addClientFlags(cmd)
	cmd.RunE = flags.run(func(ctx context.Context, c *client.Client, out io.Writer, _ []string) error {
		report, err := c.Doctor(ctx, &api.DoctorRequest{})
		if err != nil {
			return err
		}
		if err := flags.print(out, report, func() error { return render.Findings(out, report) }); err != nil {
			return err
		}
		switch {
		case len(report.Findings) == 0:
			return nil
		case report.Findings[0].Severity == api.Severity_SEVERITY_ERROR:
			return errFoundErrors
		}
		return errFoundWarnings
	})
	return cmd
}
