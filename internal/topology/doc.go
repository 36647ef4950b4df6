// Package topology holds a whole fabric as plain data, for questions and labs.
//
// A Model comes from a topology file that a person wrote, from a snapshot, or
// from the NLRI of a running daemon. A snapshot keeps the NLRI and their
// attributes byte for byte, so a later release can read more out of an old one.
//
// Every index in a Model is valid, and Model.Graph numbers nodes and links by
// those indexes. A Model may be read by many goroutines once it is built. The
// package starts none.
package topology
