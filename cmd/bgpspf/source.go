package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/client"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/topology"
)

// modelSource is the flags that say which fabric a question is about.
type modelSource struct {
	*clientFlags
	file string
}

func addModelFlags(cmd *cobra.Command) *modelSource {
	s := &modelSource{clientFlags: addClientFlags(cmd)}
	cmd.Flags().StringVar(&s.file, "topology", "", "ask about a topology `file` (or a snapshot), not a daemon")
	cmd.Flags().StringVar(&s.file, "snapshot", "", "ask about a snapshot `file`, not a daemon")
	cmd.MarkFlagsMutuallyExclusive("topology", "snapshot", "api")
	return s
}

// load asks a daemon only for the given types of NLRI, if there are any.
func (s *modelSource) load(cmd *cobra.Command, types ...api.NlriType) (*topology.Model, error) {
	if s.file != "" {
		return topology.Load(s.file)
	}
	if cmd.Flags().Changed("topology") || cmd.Flags().Changed("snapshot") {
		return nil, errors.New("the name of the file is empty")
	}
	var model *topology.Model
	err := s.run(func(ctx context.Context, c *client.Client, _ io.Writer, _ []string) (err error) {
		if err := refuseView(ctx, c); err != nil {
			return err
		}
		model, err = c.Model(ctx, types...)
		return err
	})(cmd, nil)
	return model, err
}

// refuseView keeps a leaf's few routes from being taken for the fabric.
func refuseView(ctx context.Context, c *client.Client) error {
	status, err := c.Status(ctx)
	if err != nil || status.View == "" {
		return err
	}
	whom := "a switch above it"
	if status.Feeder != nil {
		whom = "its feeder, " + text.Clean(status.Feeder.Name) + ","
	}
	return fmt.Errorf("%s holds a default view, not the whole topology; ask %s with --api, or use a snapshot from there", text.Clean(status.GetNode().GetName()), whom)
}

func warnOfView(ctx context.Context, cmd *cobra.Command, c *client.Client) {
	if err := refuseView(ctx, c); err != nil {
		cmd.PrintErrln("warning:", err)
	}
}

// answer writes a result as JSON if that was asked for, and else calls asText.
func answer[Result any](cmd *cobra.Command, s *modelSource, result Result, asText func(io.Writer) error) error {
	if !s.json {
		return asText(cmd.OutOrStdout())
	}
	encoder := json.NewEncoder(cmd.OutOrStdout())
	encoder.SetEscapeHTML(false)
	return encoder.Encode(result)
}

// suggestStartFlag names the flag that gives a question its starting node.
func suggestStartFlag(err error, flag string) error {
	if errors.Is(err, topology.ErrNoSelf) {
		return fmt.Errorf("%w; add %s NODE", err, flag)
	}
	return err
}
