package server

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/router"
)

const (
	httpTimeout     = 30 * time.Second
	httpIdleTimeout = 2 * time.Minute
	maxHeaderBytes  = 16 << 10
)

// startHTTP serves what is safe to show without authentication: nothing on it
// changes the node.
func (s *Server) startHTTP(settings config.HTTP) error {
	listener, err := net.Listen("tcp", settings.Listen)
	if err != nil {
		return err
	}
	s.metrics = newMetrics(s.service, s.refusals)
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", s.metrics.handler())
	mux.HandleFunc("GET /healthz", s.serveHealth)
	mux.HandleFunc("GET /readyz", s.serveReadiness)
	if settings.Web {
		mux.Handle("GET /", s.startWeb())
	}

	s.httpAddress = listener.Addr()
	s.http = &http.Server{
		Handler: mux, MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: handshakeTimeout, ReadTimeout: httpTimeout, WriteTimeout: httpTimeout, IdleTimeout: httpIdleTimeout,
	}
	s.goroutines.Go(func() {
		if err := s.http.Serve(limitConnections(listener)); !errors.Is(err, http.ErrServerClosed) {
			s.log.WithError(err).Error("the HTTP server has stopped listening")
		}
	})
	return nil
}

// serveHealth takes the node's locks, so a daemon that is stuck does not answer.
func (s *Server) serveHealth(w http.ResponseWriter, _ *http.Request) {
	s.service.stage()
	s.service.node.ReadDecision(func(*decision.Decider) {})
	fmt.Fprintln(w, "ok")
}

func (s *Server) serveReadiness(w http.ResponseWriter, _ *http.Request) {
	if stage := s.service.stage(); stage != router.Ready {
		http.Error(w, "not ready: "+stage.String(), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ready")
}
