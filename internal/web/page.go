package web

import (
	"context"
	"embed"
	"encoding/json"
	"io/fs"
	"net/http"
	"sync"

	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/internal/topology"
)

//go:embed static
var embedded embed.FS

// Source is where the fabric comes from. It is used by several goroutines.
// Each model is the caller's own.
type Source interface {
	// Revision is asked several times a second, so it must be cheap.
	Revision() Revision
	// Topology returns the nodes and links; it need not hold prefixes.
	Topology(ctx context.Context) (*topology.Model, error)
	// Whole returns the prefixes too.
	Whole(ctx context.Context) (*topology.Model, error)
}

// Revision has a number for each part of a fabric, which differs once that part has changed.
type Revision struct {
	Topology, Prefixes uint64
	// Partial: the source is a leaf's default view, which answers no question about the fabric.
	Partial bool
}

// Page is an [http.Handler]. It has nothing to draw until [Page.Run] runs.
type Page struct {
	source Source
	log    logrus.FieldLogger
	mux    *http.ServeMux

	viewers, askers slots
	answering       slots

	mu      sync.Mutex
	latest  *edition
	watched bool // the drawing was asked for since Run last looked
}

// New returns the page of a source.
func New(source Source, log logrus.FieldLogger) *Page {
	p := &Page{
		source: source, log: log, mux: http.NewServeMux(),
		viewers: make(slots, maxViewers), askers: make(slots, maxAskers), answering: make(slots, 1),
		latest: &edition{replaced: make(chan struct{})},
	}
	static, _ := fs.Sub(embedded, "static") // fails only for an invalid name
	p.mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, static, "index.html") })
	p.mux.HandleFunc("GET /static/{file}", func(w http.ResponseWriter, r *http.Request) { http.ServeFileFS(w, r, static, r.PathValue("file")) })
	p.mux.HandleFunc("GET /api/v1/fabric", ownSiteOnly(p.serveFabric))
	p.mux.HandleFunc("GET /api/v1/path", ownSiteOnly(p.servePath))
	p.mux.HandleFunc("GET /api/v1/what-if", ownSiteOnly(p.serveWhatIf))
	return p
}

func (p *Page) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	setSecurityHeaders(w.Header())
	if rebound(r) {
		refuse(w, http.StatusForbidden, "on a loopback address, this page answers only to localhost or an IP address")
		return
	}
	p.mux.ServeHTTP(w, r)
}

// slots bounds how many requests do one thing at a time.
type slots chan struct{}

// enter takes a slot, or else tells the client to come back.
func (s slots) enter(w http.ResponseWriter, full string) bool {
	select {
	case s <- struct{}{}:
		return true
	default:
		w.Header().Set("Retry-After", "2")
		refuse(w, http.StatusTooManyRequests, full)
		return false
	}
}

func (s slots) leave() { <-s }

func refuse(w http.ResponseWriter, status int, reason string) {
	reply(w, status, map[string]string{"error": reason})
}

func reply[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // a client that has left needs no answer
}
