package session

import (
	"context"
	"os"
	"strings"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/lab/loss"
)

const (
	roleLoss = "loss"
	// seriesVariable passes the chosen series to the process inside.
	seriesVariable = "BGPSPF_LAB_SERIES"
)

// Loss measures the packets that the named series of scenarios lose, or all of
// them. It prints for itself, and returns its exit status.
func Loss(ctx context.Context, series []string) (int, error) {
	if _, err := loss.Select(series); err != nil {
		return 0, err
	}
	return runIsolated(ctx, roleLoss, seriesVariable+"="+strings.Join(series, " "))
}

func runLoss(ctx context.Context, options lab.Options) error {
	series, err := loss.Select(strings.Fields(os.Getenv(seriesVariable)))
	if err != nil {
		return err
	}
	return loss.PrintTable(ctx, series, options, os.Stdout)
}
