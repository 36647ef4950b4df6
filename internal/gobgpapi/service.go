package gobgpapi

import (
	api "github.com/osrg/gobgp/v3/api"
	"google.golang.org/grpc"

	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/speaker"
)

// Node is what the service needs of a *node.Node.
type Node interface {
	Speaker() *speaker.Speaker
	ReadRouter(func(*router.Router))
}

type service struct {
	api.GobgpApiServer // GoBGP's own
	speaker            *speaker.Speaker
	readDB             func(func(*lsdb.DB))
}

// Register adds GoBGP's service to a server.
func Register(server *grpc.Server, node Node) {
	api.RegisterGobgpApiServer(server, &service{
		GobgpApiServer: node.Speaker().API(),
		speaker:        node.Speaker(),
		readDB:         func(read func(*lsdb.DB)) { node.ReadRouter(func(r *router.Router) { read(r.DB) }) },
	})
}

// editedStream passes each message through a function on its way out.
type editedStream[T any] struct {
	grpc.ServerStream
	send func(*T) error
}

func (s editedStream[T]) Send(message *T) error { return s.send(message) }

func isLinkState(family *api.Family) bool { return family.GetAfi() == api.Family_AFI_LS }
