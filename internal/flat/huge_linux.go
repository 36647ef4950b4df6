package flat

import (
	"syscall"
	"unsafe"
)

// adviseHugePages takes memory that begins at a page, as Go's large objects do.
func adviseHugePages(start unsafe.Pointer, size int) {
	_ = syscall.Madvise(unsafe.Slice((*byte)(start), size), syscall.MADV_HUGEPAGE) // small pages do too
}
