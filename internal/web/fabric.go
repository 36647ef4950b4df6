package web

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/bgpspf/bgpspf/internal/explain"
)

const (
	maxViewers = 64
	// pollWait bounds a request for the next version, so that a viewer can tell
	// a quiet fabric from a daemon that hangs.
	pollWait = 10 * time.Second
)

// fabric is the body of /api/v1/fabric.
type fabric struct {
	Self  string `json:"self"` // an ID
	Nodes []node `json:"nodes"`
	Links []link `json:"links"`
}

type node struct {
	explain.DrawnNode
	Prefixes     *int      `json:"prefixes,omitempty"` // nil until they were counted
	MissingSince time.Time `json:"missing_since,omitzero"`
}

type link struct {
	explain.DrawnLink
	MissingSince time.Time `json:"missing_since,omitzero"`
}

func draw(r recollection, c census) *fabric {
	m := *r.model
	names := m.Names()
	extras := make(map[string]node, len(m.Nodes))
	for i, n := range m.Nodes {
		extra := node{MissingSince: unixTime(r.nodeWent[i])}
		if held, counted := c[n.ID]; counted {
			extra.Prefixes = &held.count
			if held.sample.Node = i; held.sample.Prefix.IsValid() {
				m.Prefixes = append(m.Prefixes, held.sample)
			}
		}
		extras[n.ID.String()] = extra
	}
	portWent := map[[2]string]int64{}
	for i, went := range r.linkWent {
		if went != 0 {
			portWent[[2]string{names[m.Links[i].From], m.Links[i].PortName()}] = went
		}
	}

	drawing := explain.Draw(&m)
	f := &fabric{Self: m.Self.String(), Nodes: make([]node, len(drawing.Nodes)), Links: make([]link, len(drawing.Links))}
	for i, n := range drawing.Nodes {
		f.Nodes[i] = extras[n.ID]
		f.Nodes[i].DrawnNode = n
	}
	for i, l := range drawing.Links {
		f.Links[i] = link{l, unixTime(portWent[[2]string{l.From, l.FromPort}])}
	}
	return f
}

func unixTime(seconds int64) time.Time {
	if seconds == 0 {
		return time.Time{}
	}
	return time.Unix(seconds, 0).UTC()
}

// An edition is a fabric, encoded once for all viewers. It never changes.
type edition struct {
	version  string // a hash, so it holds across restarts; empty before the first drawing
	gzipped  []byte
	replaced chan struct{}
}

func (p *Page) publish(f *fabric) error {
	var body bytes.Buffer
	hash, compressor := sha256.New(), gzip.NewWriter(&body)
	if err := errors.Join(json.NewEncoder(io.MultiWriter(hash, compressor)).Encode(f), compressor.Close()); err != nil {
		return err
	}
	next := &edition{hex.EncodeToString(hash.Sum(nil)[:12]), body.Bytes(), make(chan struct{})}

	p.mu.Lock()
	defer p.mu.Unlock()
	if next.version != p.latest.version {
		close(p.latest.replaced)
		p.latest = next
	}
	return nil
}

func (p *Page) view() *edition {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.watched = true
	return p.latest
}

func (p *Page) serveFabric(w http.ResponseWriter, r *http.Request) {
	if !p.viewers.enter(w, "too many viewers have this page open") {
		return
	}
	defer p.viewers.leave()

	e := p.view()
	if e.version == "" || e.version == r.URL.Query().Get("after") {
		select {
		case <-e.replaced:
			e = p.view()
		case <-r.Context().Done():
			return
		case <-time.After(pollWait):
			w.WriteHeader(http.StatusNoContent)
			return
		}
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Fabric-Version", e.version)
	w.Header().Set("Vary", "Accept-Encoding")
	if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") {
		w.Header().Set("Content-Encoding", "gzip")
		_, _ = w.Write(e.gzipped) // a client that has left needs no answer
	} else if plain, err := gzip.NewReader(bytes.NewReader(e.gzipped)); err == nil {
		_, _ = io.Copy(w, plain)
	}
}
