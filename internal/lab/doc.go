// Package lab builds fabrics of real daemons in network namespaces, breaks
// them, and checks their kernels against a plain model of shortest paths. It
// is behind "bgpspf lab" and is the harness of the end-to-end tests.
//
// A [Fabric] holds its namespaces by file descriptor alone and its processes
// die with the one that started them, so even SIGKILL leaves no network and no
// daemon behind. The caller's own network namespace is never changed. The
// caller needs CAP_SYS_ADMIN, which package session gets from a user namespace.
//
// The model and the reader of kernel routes share no code with packages spf
// and fib, because they are what those packages are judged by.
//
// Methods may be called from any goroutine. Each running process has one
// goroutine that waits for it; a [Stream] has one sender and a receiver per flow.
package lab
