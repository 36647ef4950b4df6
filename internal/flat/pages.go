package flat

import "unsafe"

// largeObject is the size from which asking for all pages at once beats a fault for each.
const largeObject = 64 << 10

// Make is make for a slice that is about to be filled. Page faults are a fifth
// of the work of loading a large table, and it spares those.
func Make[T any](length int) []T {
	block := make([]T, length)
	if length > 0 && length*int(unsafe.Sizeof(block[0])) >= largeObject {
		wantPagesNow(block)
	}
	return block
}
