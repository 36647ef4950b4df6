package speaker

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"sync/atomic"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/update"
)

const (
	// The read buffer is small on a quiet session and large under load. The
	// large one holds any message.
	quietBuffer = 2 * standardSize
	busyBuffer  = 128 << 10
	// feedInterval is how often GoBGP gets a KEEPALIVE in place of the
	// messages that it does not see. The shortest hold time is 3 s.
	feedInterval = 500 * time.Millisecond
)

// receiver reads one connection and sorts its messages. Its goroutine makes
// all the Handler calls of the session.
type receiver struct {
	*tap
	handler Handler

	maxSize   int
	confirmed bool     // the peer's first KEEPALIVE has come
	session   *Session // non-nil while the Handler knows of one
	bodies    [][]byte // BGP-LS-SPF UPDATEs not yet handed over

	lastFed time.Time
	busy    atomic.Bool // in the Handler, so not reading
	feeder  *time.Timer
}

func (t *tap) receive() {
	r := &receiver{tap: t, handler: t.peer.speaker.handler, maxSize: standardSize}
	r.feeder = time.AfterFunc(time.Hour, r.feedWhileBusy)
	r.read()
	r.feeder.Stop()
	close(t.stopped)
	r.leave(t.ending.reason, t.ending.graceful)
}

// read returns once the tap has ended.
func (r *receiver) read() {
	buffer, filled := make([]byte, quietBuffer), 0
	for !isClosed(r.done) {
		n, err := r.tcp.Read(buffer[filled:])
		if errors.Is(err, os.ErrDeadlineExceeded) {
			r.interrupted()
			continue
		}
		if err != nil {
			r.endReading(err)
			return
		}
		if filled += n; filled == quietBuffer && len(buffer) == quietBuffer {
			// The UPDATEs of one failure should reach SPF together.
			buffer = append(make([]byte, 0, busyBuffer), buffer...)[:busyBuffer]
			filled += r.readWaiting(buffer[filled:])
		}
		rest := r.sort(buffer[:filled])
		if filled == headerSize && len(buffer) == busyBuffer {
			buffer, r.bodies = make([]byte, quietBuffer), nil
		}
		filled = copy(buffer, rest)
	}
}

// readWaiting reads what has arrived already. An error shows as the end of the
// connection in the next read.
func (r *receiver) readWaiting(b []byte) (n int) {
	_ = withSocket(r.tcp, func(fd int) (err error) {
		n, err = unix.Read(fd, b)
		return err
	})
	return max(n, 0)
}

// interrupted answers a deadline, which is how tap.end and Session.Resend wake
// the reader. Each leaves its mark first.
func (r *receiver) interrupted() {
	_ = r.tcp.SetReadDeadline(time.Time{})
	if r.session != nil && r.session.resend.Swap(false) {
		r.call(func() { r.handler.Refresh(r.session) })
	}
}

// sort deals with the whole messages in b and returns the rest.
func (r *receiver) sort(b []byte) []byte {
	for {
		message, failure := frame(b, r.maxSize)
		if message == nil {
			r.flush()
			if failure != nil {
				r.notify(failure)
			}
			return b
		}
		b = b[len(message):]
		if r.session != nil && r.session.SPF && messageType(message) == bgp.BGP_MSG_UPDATE && r.ours(message) {
			r.bodies = append(r.bodies, message[headerSize:])
			continue
		}
		if r.flush(); isClosed(r.done) {
			return nil
		}
		r.peer.received.add(messageType(message), 1)
		r.dispatch(message)
	}
}

// ours reports whether the Handler is to judge an UPDATE.
func (r *receiver) ours(message []byte) bool {
	kind := classify(message[headerSize:])
	return kind == updateSPF || kind == updateUnreadable && !r.offer.gobgp
}

func (r *receiver) dispatch(message []byte) {
	kind, opened := messageType(message), r.theirOpen.Load() != nil
	switch {
	case kind == bgp.BGP_MSG_NOTIFICATION:
		n := parseNotification(message)
		if r.confirmed && r.offer.gobgp {
			r.pass(bytes.Clone(message))
		}
		r.end(ending{reason: "received " + n.String(), routine: n.routine()}, nil)
	case kind == bgp.BGP_MSG_OPEN && !opened:
		r.opened(message)
	case kind == bgp.BGP_MSG_KEEPALIVE && opened:
		r.pass(keepalive)
		if !r.confirmed {
			r.confirm()
		}
	case kind == bgp.BGP_MSG_UPDATE && r.confirmed:
		r.otherUpdate(message)
	case kind == bgp.BGP_MSG_ROUTE_REFRESH && r.confirmed:
		r.refresh(message)
	default:
		r.notify(&notification{code: bgp.BGP_ERROR_FSM_ERROR, reason: fmt.Sprintf("a message of type %d came out of turn", kind)})
	}
}

func (r *receiver) opened(message []byte) {
	theirs, failure := parseOpen(message)
	if failure != nil {
		r.notify(failure)
		return
	}
	if r.offer.extended() {
		r.maxSize = extendedSize
	}
	r.theirOpen.Store(theirs)
	r.peer.heard(theirs)
	r.pass(theirs.forGoBGP())
}

// confirm waits for GoBGP to accept the session, and announces it.
func (r *receiver) confirm() {
	select {
	case <-r.established:
	case <-r.done:
		return
	}
	r.confirmed = true
	// Data that is never acknowledged blocks no write until the buffer fills.
	_ = withSocket(r.tcp, func(fd int) error {
		return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(r.stallLimit().Milliseconds()))
	})
	session := newSession(r.tap)
	r.peer.cameUp(session)
	if r.offer.spf {
		r.peer.speaker.running.Go(r.followKeys)
	}
	if session.Peer.Reflector && r.holdTime() > 0 {
		r.peer.speaker.running.Go(r.watchReflector)
	}
	if session.handled() {
		r.session = session
		r.call(func() {
			r.peer.turn.Lock()
			r.handler.SessionUp(session)
		})
	}
}

// leave takes the session from the Handler.
func (r *receiver) leave(reason string, graceful bool) {
	if r.session == nil {
		return
	}
	r.session.cancel()
	r.handler.SessionDown(r.session, reason, graceful)
	r.peer.turn.Unlock()
	r.session = nil
}

// otherUpdate deals with an UPDATE that is not for the Handler.
func (r *receiver) otherUpdate(message []byte) {
	kind := classify(message[headerSize:])
	switch {
	case r.offer.gobgp && kind != updateSPF && (kind != updateLS || !r.offer.tapped()):
		r.pass(bytes.Clone(message))
	case kind == updateUnreadable:
		r.notify(&notification{code: bgp.BGP_ERROR_UPDATE_MESSAGE_ERROR, subcode: bgp.BGP_ERROR_SUB_MALFORMED_ATTRIBUTE_LIST, reason: "its lengths overrun"})
	default:
		r.peer.received.discarded.Add(1)
		r.feed()
	}
}

func (r *receiver) refresh(message []byte) {
	body := message[headerSize:]
	asked, isRequest := paddedFamily(body), body[2] == 0 // other subtypes: RFC 7313, not offered
	switch {
	case asked == familySPF && !isRequest:
		r.takeKeyNote(body)
	case asked != familySPF && (asked != familyLS || !r.offer.tapped()):
		if r.offer.gobgp {
			r.pass(bytes.Clone(message))
		}
	case r.session != nil && isRequest && (asked == familySPF && r.session.SPF || asked == familyLS && r.session.LS):
		r.call(func() { r.handler.Refresh(r.session) })
	}
}

// flush hands the collected UPDATEs to the Handler.
func (r *receiver) flush() {
	if len(r.bodies) == 0 {
		return
	}
	r.peer.received.add(bgp.BGP_MSG_UPDATE, uint64(len(r.bodies)))
	var err error
	r.call(func() { err = r.handler.Updates(r.session, r.bodies) })
	r.bodies = r.bodies[:0]
	if err == nil {
		return
	}
	failure, ok := errors.AsType[*update.Error](err)
	switch {
	case !ok:
		r.notify(&notification{code: bgp.BGP_ERROR_CEASE, reason: err.Error()})
	case failure.FamilyOnly && r.offer.gobgp:
		// RFC 9552 section 8.2.2: the other families carry on.
		reason := "ls-spf is disabled until the session is reset: " + failure.Reason
		r.peer.disabledSPF(reason)
		r.call(func() { r.leave(reason, false) })
	default:
		r.notify(&notification{code: failure.Code, subcode: failure.Subcode, data: bytes.Clone(failure.Data), reason: failure.Reason})
	}
}

// call runs a Handler method. The peer's messages wait in the socket
// meanwhile, so GoBGP's hold timer must not run out.
func (r *receiver) call(f func()) {
	r.feed()
	r.busy.Store(true)
	r.feeder.Reset(feedInterval)
	f()
	r.busy.Store(false)
}

func (r *receiver) feedWhileBusy() {
	if r.busy.Load() && !isClosed(r.done) {
		r.tryPass(keepalive)
		r.feeder.Reset(feedInterval)
	}
}

func (r *receiver) feed() {
	if now := time.Now(); now.Sub(r.lastFed) >= feedInterval {
		r.lastFed = now
		r.tryPass(keepalive)
	}
}

func (t *tap) pass(message []byte) {
	select {
	case t.toGoBGP <- message:
	case <-t.done:
	}
}

func (t *tap) tryPass(message []byte) {
	select {
	case t.toGoBGP <- message:
	default:
	}
}
