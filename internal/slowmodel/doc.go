// Package slowmodel is the oracle that tests, the simulator and the benchmarks
// hold the real route computation against. It works from the definitions in RFC
// 9815 section 6.3, RFC 5286 and RFC 8518, starts from nothing on every call, and
// shares no code with package spf. Nothing in the daemon imports it.
//
// It does no I/O and starts no goroutine.
package slowmodel
