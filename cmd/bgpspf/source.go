package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/client"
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

func (s *modelSource) load(cmd *cobra.Command) (*topology.Model, error) {
	if s.file != "" {
		return topology.Load(s.file)
	}
	if cmd.Flags().Changed("topology") || cmd.Flags().Changed("snapshot") {
		return nil, errors.New("the name of the file is empty")
	}
	var model *topology.Model
	err := s.run(func(ctx context.Context, c *client.Client, _ io.Writer, _ []string) (err error) {
		model, err = c.Model(ctx)
		return err
	})(cmd, nil)
	return model, err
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
