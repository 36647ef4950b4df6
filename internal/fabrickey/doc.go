// Package fabrickey reads the key file, and derives from each key one for
// hellos, one for each direction of a BFD session, and one for TCP MD5.
// docs/security.md describes the file and how keys are rotated.
//
// Invariants:
//   - No error, and no value printed by package fmt, holds any part of a key.
//   - A derived key tells nothing of the key in the file, nor of another use's.
//   - Keys and Rings never change, so goroutines may share them.
package fabrickey
