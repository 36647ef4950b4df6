// Package feed lets many readers follow a table at their own pace, without the
// writer ever waiting for them.
//
// A Log keeps the latest changes once, for all readers, within a fixed limit. A
// reader holds only a position in it, and learns when that has been overwritten.
// A Mirror turns repeated listings of a table into changes.
//
// To follow a table with no gap, note the Log's Head, list the table, and then
// read from that position. The package starts no goroutines.
package feed
