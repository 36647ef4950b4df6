// Package client connects to a daemon's gRPC API and gathers its streamed
// tables into sorted slices.
//
// Every error it returns reads as a sentence for an operator, and still carries
// its gRPC status. It starts no goroutines beyond those of gRPC, which end with
// Close.
package client
