// Package loss holds the scenarios of failure and maintenance, and counts the
// packets that each loses on a fabric of real daemons. "bgpspf lab loss" prints
// the counts, and the end-to-end tests run the same scenarios.
//
// A [Series] is one fabric and the steps that are taken on it, in order. Each
// step runs under packet streams of its own, checks what the daemons must do,
// and leaves the fabric as the next step expects it. No goroutine outlives the
// step or the run that started it.
package loss
