package client

import (
	"context"

	"github.com/bgpspf/bgpspf/api"
)

// KeyValue gives access to the daemon's key-value data.
func (c *Client) KeyValue() api.KeyValueServiceClient { return api.NewKeyValueServiceClient(c.conn) }

// Values returns the values that a request selects, by key.
func (c *Client) Values(ctx context.Context, request *api.ListValuesRequest) ([]*api.KeyValue, error) {
	return gather(ctx, c.KeyValue().ListValues, request, (*api.ListValuesResponse).GetEntries)
}
