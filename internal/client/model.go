package client

import (
	"context"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/topology"
)

// Model returns the fabric as the daemon knows it, with the daemon as Self.
// Given types, it holds only those NLRI.
func (c *Client) Model(ctx context.Context, types ...api.NlriType) (*topology.Model, error) {
	status, err := c.Status(ctx)
	if err != nil {
		return nil, err
	}
	self, err := status.GetNode().ID()
	if err != nil {
		return nil, err
	}
	model := &topology.Model{Self: self, Taken: time.Now()}
	err = each(ctx, c.ListLsdb, &api.ListLsdbRequest{Types: types, Raw: true}, func(chunk *api.ListLsdbResponse) error {
		for _, entry := range chunk.Entries {
			if err := model.Add(entry.Nlri, entry.Attribute); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return model, nil
}
