// Package sim runs whole fabrics in memory, on a fake clock. The routers,
// databases and deciders are the daemon's own, and exchange real UPDATE bytes.
// Hellos, BFD, TCP and the kernel are played by this package.
//
// Everything happens on the caller's goroutine, and all chance comes from one
// seed, so a run replays exactly.
package sim
