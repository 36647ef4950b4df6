// Package doctor finds faults in a node and its fabric, and names their fixes.
//
// It compares each layer with the next (links, LSDB, routes, kernel) and checks
// the host's settings. A healthy fabric gives no finding, and every finding has
// a fix. It works on Evidence that the caller gathers, changes nothing, and
// starts no goroutines.
package doctor
