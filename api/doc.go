// Package api is the gRPC interface of the bgpspf daemon, generated from the
// .proto files under bgpspf/v1.
//
// Version 1 only grows: no field, value or method is removed, renumbered or
// given another meaning. Addresses, prefixes and router IDs are in their usual
// text form. Node and port names come from other routers and may hold any
// character, so escape them before they reach a terminal or a page.
package api

//go:generate buf generate
