// Package server is a node's face to the outside: the gRPC service of package
// api, with GoBGP's on the same port, and metrics and health checks over HTTP.
//
// # Invariants
//
//   - Tables are read from the node a page at a time, and no lock of the node is
//     held while anything is sent. A client cannot slow down routing by not reading.
//   - Watchers share one bounded log for each table, and hold only a position
//     in it. A table that nobody watches costs nothing.
//   - Text from peers passes through text.Clean, which also makes it the valid
//     UTF-8 that protobuf demands.
//
// # Goroutines
//
// Beside those of gRPC and net/http, one follows the node's stage and links, and
// one refreshes each watched table but the LSDB, which reports its own changes.
// Close waits for them all.
package server
