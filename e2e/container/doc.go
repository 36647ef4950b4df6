// Package container tests the Dockerfile and the Compose fabric against the
// local Docker Engine. It holds only tests.
//
// Nothing is pulled: the builder image is made from this machine's Go. All that
// the tests create has a random name, and is removed by that name. No container
// joins this machine's network.
package container
