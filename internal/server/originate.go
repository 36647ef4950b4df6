package server

import (
	"context"
	"errors"
	"fmt"
	"net/netip"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/prefixes"
	"github.com/bgpspf/bgpspf/internal/routable"
	"github.com/bgpspf/bgpspf/internal/text"
)

func (s *service) AddPrefix(_ context.Context, request *api.AddPrefixRequest) (*api.AddPrefixResponse, error) {
	parsed, err := parsePrefixes(request.Prefixes)
	if err != nil {
		return nil, invalid(err)
	}
	for _, prefix := range parsed {
		if err := routable.Check(prefix); err != nil {
			return nil, invalid(err)
		}
	}
	return &api.AddPrefixResponse{}, applyAll(parsed, func(prefix netip.Prefix) error {
		return s.node.AddPrefix(prefixes.Entry{Prefix: prefix, Metric: request.Metric, Tag: request.Tag})
	})
}

func (s *service) WithdrawPrefix(_ context.Context, request *api.WithdrawPrefixRequest) (*api.WithdrawPrefixResponse, error) {
	parsed, err := parsePrefixes(request.Prefixes)
	if err != nil {
		return nil, invalid(err)
	}
	return &api.WithdrawPrefixResponse{}, applyAll(parsed, s.node.WithdrawPrefix)
}

func (s *service) Inject(_ context.Context, request *api.InjectRequest) (*api.InjectResponse, error) {
	parsed, err := parseAnnouncements(request.Nodes, request.Links, request.Prefixes)
	if err != nil {
		return nil, invalid(err)
	}
	for _, a := range parsed {
		if err := a.checkAttribute(); err != nil {
			return nil, invalid(fmt.Errorf("%v: %w", a.nlri, err))
		}
	}
	return &api.InjectResponse{}, applyAll(parsed, func(a announcement) error { return s.node.Inject(a.nlri, a.attribute) })
}

func (s *service) Retract(_ context.Context, request *api.RetractRequest) (*api.RetractResponse, error) {
	parsed, err := parseAnnouncements(request.Nodes, request.Links, request.Prefixes)
	if err != nil {
		return nil, invalid(err)
	}
	return &api.RetractResponse{}, applyAll(parsed, func(a announcement) error { return s.node.Retract(a.nlri) })
}

// applyAll stops at the first refusal, and says how far it came.
func applyAll[Item any](items []Item, apply func(Item) error) error {
	if len(items) == 0 {
		return invalid(errors.New("the request is empty"))
	}
	for i, item := range items {
		err := apply(item)
		if err != nil && len(items) > 1 {
			err = fmt.Errorf("%w (the first %d of %d were applied)", err, i, len(items))
		}
		if err != nil {
			return refusal(err)
		}
	}
	return nil
}

func parsePrefixes(words []string) ([]netip.Prefix, error) {
	parsed := make([]netip.Prefix, len(words))
	for i, word := range words {
		var err error
		if parsed[i], err = text.ParsePrefix(word); err != nil {
			return nil, err
		}
	}
	return parsed, nil
}
