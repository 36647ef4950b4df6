// Package mpls tests label switching with real daemons and packets, on a kernel
// that has MPLS. Its test binary is the init of a QEMU guest: scripts/test-mpls
// builds and boots that. Anywhere else the tests skip.
package mpls
