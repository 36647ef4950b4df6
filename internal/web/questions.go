package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/bgpspf/bgpspf/internal/explain"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/topology"
)

const (
	maxAskers = 8 // one is answered, and the others wait
	// answerWithin includes the wait, and is less than the server's write timeout.
	answerWithin = 25 * time.Second

	maxChanges     = 32
	maxPaths       = 64
	maxImpacts     = 20 // of each kind
	maxImpactItems = 8
)

type reader func(context.Context) (*topology.Model, error)

// answer runs a question when its turn comes.
func answer[T any](p *Page, w http.ResponseWriter, r *http.Request, read reader, ask func(context.Context, *topology.Model) (T, error)) {
	if p.source.Revision().Partial {
		refuse(w, http.StatusConflict, `this leaf holds a default view, not the whole topology; ask on the page of its feeder, which "bgpspf show status" names`)
		return
	}
	if !p.askers.enter(w, "too many questions are waiting; try again") {
		return
	}
	defer p.askers.leave()
	ctx, cancel := context.WithTimeout(r.Context(), answerWithin)
	defer cancel()

	result, status, err := func() (result T, status int, err error) {
		select {
		case p.answering <- struct{}{}:
			defer p.answering.leave() // before the reply, which a slow client could hold up
		case <-ctx.Done():
			return result, 0, ctx.Err()
		}
		model, err := read(ctx)
		if err != nil {
			return result, http.StatusInternalServerError, err
		}
		result, err = ask(ctx, model)
		return result, http.StatusBadRequest, err
	}()
	switch {
	case err == nil:
		reply(w, http.StatusOK, result)
	case ctx.Err() != nil:
		refuse(w, http.StatusServiceUnavailable, fmt.Sprintf("no answer within %v; the bgpspf command has no such limit", answerWithin))
	default:
		refuse(w, status, err.Error())
	}
}

// parameters refuses what it does not know: a misspelt one would change the question.
func parameters(r *http.Request, known ...string) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, fmt.Errorf("malformed query: %w", err)
	}
	for name := range query {
		if !slices.Contains(known, name) {
			return nil, fmt.Errorf("unknown parameter %s; there are %s", text.Quote(name), strings.Join(known, ", "))
		}
	}
	return query, nil
}

func (p *Page) servePath(w http.ResponseWriter, r *http.Request) {
	query, err := parameters(r, "from", "to")
	if err == nil && query.Get("to") == "" {
		err = errors.New(`"to" must name a node or an address`)
	}
	if err != nil {
		refuse(w, http.StatusBadRequest, err.Error())
		return
	}
	read := p.source.Topology
	if _, err := explain.ParseDestination(query.Get("to")); err == nil {
		read = p.source.Whole
	}
	answer(p, w, r, read, func(ctx context.Context, m *topology.Model) (*explain.Trace, error) {
		return explain.Path(ctx, m, query.Get("from"), query.Get("to"), maxPaths)
	})
}

func (p *Page) serveWhatIf(w http.ResponseWriter, r *http.Request) {
	query, err := parameters(r, "fail-node", "fail-link", "fail-port", "drain")
	s := explain.Scenario{FailNodes: query["fail-node"], FailLinks: query["fail-link"], FailPorts: query["fail-port"], Drain: query["drain"]}
	if changes := len(s.FailNodes) + len(s.FailLinks) + len(s.FailPorts) + len(s.Drain); err == nil && (changes == 0 || changes > maxChanges) {
		err = fmt.Errorf("give 1 to %d of fail-node, fail-link, fail-port and drain", maxChanges)
	}
	if err != nil {
		refuse(w, http.StatusBadRequest, err.Error())
		return
	}
	answer(p, w, r, p.source.Whole, func(ctx context.Context, m *topology.Model) (*preview, error) {
		outcome, err := explain.WhatIf(ctx, m, s, len(m.Nodes)+maxImpactItems)
		if err != nil {
			return nil, err
		}
		return newPreview(outcome), nil
	})
}

// A preview is an outcome, cut to what a page can show.
type preview struct {
	explain.Outcome
	// Omitted counts the impacts that were cut, by the name of their list.
	Omitted map[string]int `json:"omitted"`
	// CutOff is the smaller side of each loss of reachability.
	CutOff []string `json:"cut_off"`
}

func newPreview(o *explain.Outcome) *preview {
	p := &preview{Outcome: *o, Omitted: map[string]int{}, CutOff: []string{}}
	for _, impact := range o.Unreachable {
		if impact.OriginCount <= impact.FromCount {
			p.CutOff = append(p.CutOff, impact.Origins...)
		} else {
			p.CutOff = append(p.CutOff, impact.From...)
		}
	}
	slices.SortFunc(p.CutOff, text.Natural)
	p.CutOff = slices.Compact(p.CutOff)

	for name, list := range map[string]*[]explain.Impact{"unreachable": &p.Unreachable, "gone": &p.Gone, "longer": &p.Longer, "narrower": &p.Narrower} {
		p.Omitted[name] = max(0, len(*list)-maxImpacts)
		*list = first(*list, maxImpacts)
		for i := range *list {
			impact := &(*list)[i]
			impact.Prefixes, impact.Origins, impact.From = first(impact.Prefixes, maxImpactItems), first(impact.Origins, maxImpactItems), first(impact.From, maxImpactItems)
		}
	}
	p.Engineered = first(p.Engineered, maxImpacts)
	return p
}

func first[T any](list []T, limit int) []T { return list[:min(len(list), limit)] }
