// Package install tests the ways to install bgpspf on a host: "go install", the
// Debian package and its systemd unit. It holds only tests. They install into
// temporary directories, and run daemons in a private network namespace.
package install
