// Package state keeps what a node must remember across restarts: its derived
// identity, the epoch of its sequence numbers, its link IDs and its drains.
//
// The file is replaced whole, and is on the disk before Update returns, so a
// crash leaves the old state or the new one. A file that cannot be trusted
// stops the daemon: starting afresh would silently undrain the node. One
// process at a time holds a directory.
//
// A Store is safe for concurrent use and starts no goroutines.
package state
