// Command watch-routes keeps a copy of a daemon's routes and prints each change.
//
//	go run ./examples/watch-routes 127.0.0.1:50051
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/bgpspf/bgpspf/api"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: watch-routes HOST:PORT")
	}
	log.Fatal(watch(context.Background(), os.Args[1]))
}

func watch(ctx context.Context, address string) error {
	conn, err := grpc.NewClient(address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		return err
	}
	defer conn.Close()

	request := &api.WatchRequest{Tables: []api.Table{api.Table_TABLE_ROUTES}}
	stream, err := api.NewRouterServiceClient(conn).Watch(ctx, request)
	if err != nil {
		return err
	}
	routes := map[string]*api.Route{}
	for {
		message, err := stream.Recv()
		if err != nil {
			return err
		}
		switch message.Phase {
		case api.WatchPhase_WATCH_PHASE_RESYNC:
			clear(routes)
		case api.WatchPhase_WATCH_PHASE_SYNCED:
			fmt.Println("in sync with", len(routes), "routes")
		}
		for _, change := range message.Changes {
			route := change.GetRoute()
			if change.Removed {
				delete(routes, route.Prefix)
				fmt.Println(route.Prefix, "removed")
			} else {
				routes[route.Prefix] = route
				fmt.Println(route.Prefix, "metric", route.Metric, "next hops", len(route.NextHops))
			}
		}
	}
}
