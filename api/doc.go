// Package api is the gRPC interface of the bgpspf daemon, generated from the
// .proto files under bgpspf/v1.
//
// Version 1 only grows: no field, value or method is removed, renumbered or
// given another meaning. Addresses, prefixes and router IDs are in their usual
// text form. In names and messages, control characters and invalid UTF-8 are
// replaced by backslash escapes. Names come from other routers, so a web page
// must still escape them.
package api

//go:generate buf generate
