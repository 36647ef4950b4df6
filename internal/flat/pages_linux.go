package flat

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// advise takes memory that begins at a page, as Go's large objects do. If the
// kernel refuses, its pages come by ordinary faults.
func advise[T any](block []T, advice int) {
	_ = unix.Madvise(unsafe.Slice((*byte)(unsafe.Pointer(&block[0])), len(block)*int(unsafe.Sizeof(block[0]))), advice)
}

func wantHugePages[T any](block []T) { advise(block, unix.MADV_HUGEPAGE) }
func wantPagesNow[T any](block []T)  { advise(block, unix.MADV_POPULATE_WRITE) }
