package onehop

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// A Batch is sent when it has batchPackets. From manyPackets on, one system
	// call for all is worth the context that it needs.
	batchPackets, manyPackets = 64, 16
	// MaxBatched is the longest payload that a Batch takes.
	MaxBatched = 64

	aioWrite = 1 // IOCB_CMD_PWRITE
)

// aioRequest and aioResult are the kernel's struct iocb and struct io_event.
type aioRequest struct {
	tag, _       uint64
	opcode, _    uint16
	fd           uint32
	buffer, size uint64
	_            [3]uint64
}

type aioResult struct {
	tag, _     uint64
	written, _ int64
}

// Batch sends small packets on many connected sockets. It uses Linux's AIO, which
// carries out writes to sockets at once and, unlike io_uring, is allowed in
// containers. Where that is refused, it sends them one by one.
type Batch struct {
	context uintptr
	refused bool

	count    int
	sockets  [batchPackets]*Socket
	payloads [batchPackets][MaxBatched]byte
	requests [batchPackets]aioRequest
	pointers [batchPackets]*aioRequest
	results  [batchPackets]aioResult

	sent, failed uint64
}

// NewBatch is never inlined, which keeps a Batch off the stack: the kernel is
// given addresses within it as plain numbers.
//
//go:noinline
func NewBatch() *Batch { return new(Batch) }

// Add copies a payload. The socket must stay open until Flush.
func (b *Batch) Add(s *Socket, payload []byte) {
	if b.count == batchPackets {
		b.send()
	}
	i := b.count
	b.sockets[i], b.pointers[i] = s, &b.requests[i]
	b.requests[i] = aioRequest{
		tag: uint64(i), opcode: aioWrite, fd: uint32(s.fd),
		buffer: uint64(uintptr(unsafe.Pointer(&b.payloads[i]))), size: uint64(copy(b.payloads[i][:len(payload)], payload)),
	}
	b.count++
}

// Flush sends what waits, and counts the packets since the last Flush.
func (b *Batch) Flush() (sent, failed uint64) {
	b.send()
	sent, failed, b.sent, b.failed = b.sent, b.failed, 0, 0
	return sent, failed
}

func (b *Batch) send() {
	submitted := 0
	if b.count >= manyPackets && b.prepare() {
		submitted = b.submit()
	}
	for i := submitted; i < b.count; i++ {
		b.sendAlone(i)
	}
	b.count = 0
}

func (b *Batch) prepare() bool {
	if b.context == 0 && !b.refused {
		_, _, errno := unix.Syscall(unix.SYS_IO_SETUP, batchPackets, uintptr(unsafe.Pointer(&b.context)), 0)
		b.refused = errno != 0
	}
	return !b.refused
}

// submit returns how many packets, from the first, it has dealt with.
func (b *Batch) submit() int {
	submitted, _, errno := unix.RawSyscall(unix.SYS_IO_SUBMIT, b.context, uintptr(b.count), uintptr(unsafe.Pointer(&b.pointers)))
	if errno != 0 {
		return 0
	}
	var noWait unix.Timespec
	done, _, errno := unix.RawSyscall6(unix.SYS_IO_GETEVENTS, b.context, 0, submitted, uintptr(unsafe.Pointer(&b.results)), uintptr(unsafe.Pointer(&noWait)), 0)
	if errno != 0 || done != submitted {
		b.refused = true // results that came later would be taken for another batch's
		return 0
	}
	for _, result := range b.results[:done] {
		if result.written < 0 {
			b.sendAlone(int(result.tag)) // it may only have reported an ICMP error
		} else {
			b.sent++
		}
	}
	return int(submitted)
}

func (b *Batch) sendAlone(i int) {
	if b.sockets[i].Send(b.payloads[i][:b.requests[i].size]) == nil {
		b.sent++
	} else {
		b.failed++
	}
}

// Close can take the kernel some tens of milliseconds.
func (b *Batch) Close() {
	if b.context != 0 {
		_, _, _ = unix.Syscall(unix.SYS_IO_DESTROY, b.context, 0, 0) // fails only for an unknown context
		b.context = 0
	}
}
