// Package gobgpapi serves GoBGP's gRPC API, so that the stock gobgp command
// works against the daemon.
//
// Most calls go straight to GoBGP. This package adds what GoBGP cannot know:
// the link-state database, shown as the family "ls", and the traffic that the
// tap diverted. It also keeps three promises:
//
//   - No answer holds a password, or a peer's text with control characters.
//   - No call stops GoBGP, or changes a peer that the configuration owns.
//   - No lock is held while a client is written to. A listing is read a page at
//     a time, so it is no snapshot: an NLRI that changes meanwhile may be
//     missed, or be listed in either form.
//
// It runs on gRPC's goroutines, and on one more for each WatchEvent.
package gobgpapi
