// Package session runs labs for the command line: the demo, and fabrics that
// stay up to be explored.
//
// Either runs in a second copy of this program, started from /proc/self/exe in
// network and mount namespaces of its own, and in a user namespace if it lacks
// the privileges for those. That process holds all there is of the lab: its
// files are on a private tmpfs, its namespaces have no names, its control socket
// is abstract and its daemons die with it. So nothing outlives it, however it
// ends, and it does not need the program's file to stay in place.
//
// A process with several threads cannot join a user namespace, so commands are
// not run by the client: it hands its standard streams to the lab's process.
// Both ends of the control socket refuse any user but their own.
//
// The lab's process has a goroutine for each client and each web connection.
package session
