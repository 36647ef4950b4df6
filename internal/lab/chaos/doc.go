// Package chaos breaks a fabric of real daemons at random, round after round,
// and checks after each that it has healed. See docs/chaos.md.
//
// The fabric and the faults follow from the seed alone, never from what the
// daemons do, so a seed repeats them; only the timing differs. Everything runs
// on the caller's goroutine. The package is for tests.
package chaos
