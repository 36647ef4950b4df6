// Package e2e tests the bgpspf program as a whole: real daemons in network
// namespaces, judged by their kernels, their packets and their API.
//
// The program is built once for all tests; with the race detector if
// BGPSPF_RACE is set. BGPSPF_BINARY names one that is built already.
package e2e
