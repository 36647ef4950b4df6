// Package router decides what one node says and whom it talks to: which links
// are up, its own NLRI, the sessions that it wants with discovered neighbours,
// and the steps of starting, draining and stopping.
//
// It does no I/O, starts no goroutine and reads no clock, so the daemon and the
// simulator run the same code. The caller serialises all calls, including those
// on Router.DB, and calls Tick when Deadline says.
//
// Inputs and outputs are whole states, not events. Every input ends in
// reconcile, which derives links, NLRI and outputs afresh; only differences
// reach the database or the caller.
package router
