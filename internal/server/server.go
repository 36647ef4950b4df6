package server

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/net/netutil"
	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/gobgpapi"
	"github.com/bgpspf/bgpspf/internal/node"
	"github.com/bgpspf/bgpspf/internal/router"
)

const (
	// Further connections wait, so that clients cannot take BGP's descriptors.
	maxConnections        = 256
	maxCallsPerConnection = 128
	handshakeTimeout      = 10 * time.Second
	// A client that has vanished gives up its place among the watchers.
	pingInterval = time.Minute
	// closeWait lets the last replies out, such as that of Stop.
	closeWait = 500 * time.Millisecond
)

// Server serves one node.
type Server struct {
	log      logrus.FieldLogger
	service  *service
	refusals *refusals
	grpc     *grpc.Server
	health   *health.Server
	http     *http.Server // nil if off, as is metrics
	metrics  *metrics

	apiAddress, httpAddress net.Addr

	stageChanged chan struct{}
	linkCameUp   chan struct{}
	closing      context.Context
	beginClosing context.CancelFunc
	goroutines   sync.WaitGroup
}

// Start listens as the node's [api] and [http] tables say.
func Start(n *node.Node, log logrus.FieldLogger) (*Server, error) {
	settings := n.Config()
	security, err := transportSecurity(settings.API)
	if err != nil {
		return nil, fmt.Errorf("[api]: %w", err)
	}
	listener, err := listenAPI(settings.API)
	if err != nil {
		return nil, fmt.Errorf("[api] cannot listen on %s: %w", settings.API.Listen, err)
	}
	s := &Server{log: log, service: newService(n), refusals: newRefusals(log), health: health.NewServer(), apiAddress: listener.Addr()}
	s.stageChanged, s.linkCameUp = make(chan struct{}, 1), make(chan struct{}, 1)
	s.closing, s.beginClosing = context.WithCancel(context.Background())
	if settings.HTTP.Listen != "" {
		if err := s.startHTTP(settings.HTTP); err != nil {
			listener.Close()
			return nil, fmt.Errorf("[http] cannot listen on %s: %w", settings.HTTP.Listen, err)
		}
	}
	s.grpc = grpc.NewServer(
		grpc.Creds(security),
		grpc.ConnectionTimeout(handshakeTimeout),
		grpc.MaxRecvMsgSize(settings.Limits.RequestBytes),
		grpc.MaxConcurrentStreams(maxCallsPerConnection),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: pingInterval}),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		grpc.StatsHandler(s.refusals),
		grpc.UnaryInterceptor(s.guardUnary),
		grpc.StreamInterceptor(s.guardStream),
		grpc.WaitForHandlers(true),
	)
	api.RegisterRouterServiceServer(s.grpc, s.service)
	api.RegisterKeyValueServiceServer(s.grpc, newValueService(s.service))
	gobgpapi.Register(s.grpc, n)
	grpc_health_v1.RegisterHealthServer(s.grpc, s.health)
	reflection.Register(s.grpc)

	n.Observe(node.Observer{Decided: s.decided, Event: s.happened})
	s.reportHealth()
	raise(s.linkCameUp) // some may be up already
	s.goroutines.Go(s.followNode)
	s.goroutines.Go(func() {
		if err := s.grpc.Serve(limitConnections(listener)); err != nil && s.closing.Err() == nil {
			log.WithError(err).Error("the API has stopped listening")
		}
	})
	return s, nil
}

func limitConnections(listener net.Listener) net.Listener {
	return netutil.LimitListener(listener, maxConnections)
}

// APIAddress returns where gRPC is served.
func (s *Server) APIAddress() net.Addr { return s.apiAddress }

// HTTPAddress returns where HTTP is served, or nil.
func (s *Server) HTTPAddress() net.Addr { return s.httpAddress }

// Close ends all calls and stops listening. It leaves the node as it is.
func (s *Server) Close() {
	s.service.node.Observe(node.Observer{})
	s.health.Shutdown()
	s.beginClosing()
	if s.http != nil {
		s.http.Close()
	}
	impatient := time.AfterFunc(closeWait, s.grpc.Stop)
	s.grpc.GracefulStop()
	impatient.Stop()
	s.goroutines.Wait()
}

func (s *Server) decided(_ *decision.Decider, result *decision.Result, took time.Duration) {
	raise(s.service.watches.decided)
	if s.metrics != nil && result.Dijkstra {
		s.metrics.spfDuration.Observe(took.Seconds())
	}
}

func (s *Server) happened(event node.Event) {
	if event.Kind == string(router.StageEvent) {
		raise(s.stageChanged)
	}
	if event.Kind == string(router.LinkEvent) && !event.Trouble {
		raise(s.linkCameUp)
	}
	if s.metrics != nil && event.TimeToFIB != 0 {
		s.metrics.eventToFIB.WithLabelValues(event.Kind).Observe(event.TimeToFIB.Seconds())
	}
}

func (s *Server) followNode() {
	for {
		select {
		case <-s.closing.Done():
			return
		case <-s.stageChanged:
			s.reportHealth()
		case <-s.linkCameUp:
			s.service.links() // which remembers it
		}
	}
}

// reportHealth answers for readiness under the service's name. The empty name
// stands for the process, and is serving until Close.
func (s *Server) reportHealth() {
	status := grpc_health_v1.HealthCheckResponse_NOT_SERVING
	if s.service.stage() == router.Ready {
		status = grpc_health_v1.HealthCheckResponse_SERVING
	}
	s.health.SetServingStatus(api.RouterService_ServiceDesc.ServiceName, status)
}

// raise signals a channel with a buffer, unless it is signalled already.
func raise(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}
