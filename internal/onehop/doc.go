// Package onehop has the sockets that hellos and BFD use: UDP, tied to one
// interface by its index, sent with hop limit 255 and the network-control DSCP.
//
// A socket per interface keeps a flood or a stalled queue on one port away from
// the others. Nothing here blocks except Poller.Wait and Batch.Close, and nothing starts a
// goroutine. Only Poller.Wake may be called from other goroutines.
//
// Packets pass through raw system calls. The ordinary ones wake the Go runtime's
// monitor thread, which on an idle daemon costs about as much as the packet.
package onehop
