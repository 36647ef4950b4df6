// Package kv is the fabric's key-value data: the form of a value on the wire,
// its limits, and the choice among the writers of a key.
//
// A value is an NLRI of its writer and is flooded like any other, whatever its
// scope, since a plain router would relay it anyway. Each node then decides
// from the topology which values count there. A Table holds that outcome.
//
// The order of writers depends only on what the values themselves say, so all
// nodes on which the same values count choose the same one.
//
// The package does no I/O and starts no goroutine. The caller serialises all
// calls. A Value is never changed once it is in a Table.
package kv
