package speaker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"golang.org/x/sys/unix"
)

const (
	// lingerTime is how long the last bytes of a connection get to leave.
	lingerTime = 250 * time.Millisecond
	// verdictTime is how long the reader gets, after a write failed, to find a
	// NOTIFICATION that says why.
	verdictTime = time.Second
	// gobgpBacklog is how many messages wait for GoBGP before reading stops.
	gobgpBacklog = 16
	// stallWithoutHoldTime bounds a write on a session with no hold timer.
	stallWithoutHoldTime = 4 * time.Minute
)

var errClosed = errors.New("the BGP session is closed")

// ending is why a connection ended.
type ending struct {
	reason   string
	graceful bool // the peer closed the connection without a word, as in a restart
	routine  bool // no fault: a collision, or a change that we asked for

	lostLarge bool // the path may be too narrow
}

// tap is one connection to a peer. To GoBGP it is the net.Conn of that peer.
type tap struct {
	*connection
	peer  *peer
	offer offer

	toGoBGP chan []byte
	unread  []byte // of the message that GoBGP is reading

	ourOpen, theirOpen atomic.Pointer[open]
	established        chan struct{} // closed when GoBGP says so
	stopped            chan struct{} // closed when the socket is no longer read

	handed  bool        // to GoBGP; guarded by peer.mu
	probing atomic.Bool // a KEEPALIVE is on its way to see if the peer is there
	watched atomic.Bool // watchReflector sends the KEEPALIVEs, not GoBGP

	keying keying

	writing sync.Mutex
	torn    bool // a write failed, perhaps within a message

	once   sync.Once
	ctx    context.Context // ends with the connection
	cancel context.CancelFunc
	done   <-chan struct{}
	ending ending // valid once done is closed
}

func newTap(p *peer, c *connection, offer offer) *tap {
	ctx, cancel := context.WithCancel(context.Background())
	return &tap{
		connection: c, peer: p, offer: offer,
		keying:      keying{news: make(chan struct{}, 1), inUse: c.key, wish: c.key},
		toGoBGP:     make(chan []byte, gobgpBacklog),
		established: make(chan struct{}), stopped: make(chan struct{}),
		ctx: ctx, cancel: cancel, done: ctx.Done(),
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// end closes the connection, after the NOTIFICATION if there is one. Only the
// first call counts, and none blocks.
func (t *tap) end(why ending, last *notification) {
	t.once.Do(func() {
		if loss := largeLoss(t.tcp, t.holdTime()); loss != "" && !why.routine {
			why.reason, why.lostLarge = why.reason+"; "+loss, true
		}
		t.ending = why
		t.cancel()
		_ = t.tcp.SetReadDeadline(time.Now())
		go t.linger(last)
		t.peer.wake()
	})
}

// notify ends the connection with a NOTIFICATION.
func (t *tap) notify(n *notification) {
	t.end(ending{reason: "sent " + n.String(), routine: n.routine()}, n)
}

// routine reports whether the notification is part of normal operation.
func (n *notification) routine() bool {
	if n.code != bgp.BGP_ERROR_CEASE {
		return false
	}
	switch n.subcode {
	case bgp.BGP_ERROR_SUB_PEER_DECONFIGURED, bgp.BGP_ERROR_SUB_OTHER_CONFIGURATION_CHANGE, bgp.BGP_ERROR_SUB_CONNECTION_COLLISION_RESOLUTION:
		return true
	}
	return n.carriesText()
}

func (t *tap) linger(last *notification) {
	defer t.peer.speaker.running.Done() // added by peer.open
	defer t.close()
	limit := time.AfterFunc(lingerTime, t.close)
	defer limit.Stop()

	t.writing.Lock()
	if last != nil && !t.torn {
		_ = t.tcp.SetWriteDeadline(time.Time{})
		if _, err := t.tcp.Write(last.message()); err == nil {
			t.peer.sent.add(bgp.BGP_MSG_NOTIFICATION, 1)
		}
	}
	_ = t.tcp.CloseWrite()
	t.writing.Unlock()

	// Closing with unread data would send a reset and drop what is unsent.
	select {
	case <-t.stopped:
		_ = t.tcp.SetReadDeadline(time.Time{})
		_, _ = io.Copy(io.Discard, t.tcp)
	case <-time.After(lingerTime):
	}
}

// holdTime returns the negotiated hold time; 0 before both OPENs.
func (t *tap) holdTime() time.Duration {
	ours, theirs := t.ourOpen.Load(), t.theirOpen.Load()
	if ours == nil || theirs == nil {
		return 0
	}
	return min(ours.holdTime(), theirs.holdTime())
}

// stallLimit is how long the peer may take none of our bytes.
func (t *tap) stallLimit() time.Duration {
	if hold := t.holdTime(); hold > 0 {
		return hold
	}
	return stallWithoutHoldTime
}

// send writes whole messages.
func (t *tap) send(messages []byte) error {
	t.writing.Lock()
	defer t.writing.Unlock()
	return t.write(messages)
}

// write is send for the holder of the write lock.
func (t *tap) write(messages []byte) error {
	if t.torn || isClosed(t.done) {
		return errClosed
	}
	limit := t.stallLimit()
	for rest, progress := messages, time.Now(); len(rest) > 0; {
		n, err := writeWithin(t.tcp, rest, limit/4)
		if rest = rest[n:]; n > 0 {
			progress = time.Now()
		}
		waiting := errors.Is(err, os.ErrDeadlineExceeded)
		if err == nil || waiting && time.Since(progress) < limit {
			continue
		}
		t.torn = true
		if waiting || errors.Is(err, unix.ETIMEDOUT) {
			t.end(t.stalled(), nil)
		} else {
			time.AfterFunc(verdictTime, func() { t.end(t.lost(err), nil) })
		}
		return errClosed
	}
	t.peer.sent.addAll(messages)
	return nil
}

func (t *tap) stalled() ending {
	return ending{reason: fmt.Sprintf(
		"stalled: the peer took nothing for %v; it is stuck or gone, or the path's MTU is too small", t.stallLimit())}
}

// endReading ends the connection after a read failed. The kernel reports a
// timeout once, and then looks closed: if a write has taken that report, its
// verdict goes first, or a dead peer would pass for one that restarts.
func (t *tap) endReading(err error) {
	if info, infoErr := tcpInfo(t.tcp); infoErr == nil && info.State == unix.BPF_TCP_CLOSE {
		t.writing.Lock()
		defer t.writing.Unlock()
	}
	t.end(t.lost(err), nil)
}

// lost puts a socket error into words.
func (t *tap) lost(err error) ending {
	switch {
	case errors.Is(err, unix.ETIMEDOUT):
		return t.stalled()
	case errors.Is(err, io.EOF), errors.Is(err, unix.ECONNRESET), errors.Is(err, unix.EPIPE):
		if t.theirOpen.Load() == nil {
			return ending{graceful: true, reason: "the peer closed the connection before its OPEN: it is not ready, or does not know our address"}
		}
		return ending{graceful: true, reason: "the peer closed the connection"}
	}
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		err = failure.Err
	}
	return ending{reason: "connection lost: " + err.Error()}
}

// Read gives GoBGP the messages that were not diverted.
func (t *tap) Read(b []byte) (int, error) {
	if len(t.unread) == 0 {
		select {
		case t.unread = <-t.toGoBGP:
		case <-t.done:
			// A last NOTIFICATION decides whether GoBGP keeps the peer's routes.
			select {
			case t.unread = <-t.toGoBGP:
			default:
				return 0, io.EOF
			}
		}
	}
	n := copy(b, t.unread)
	t.unread = t.unread[n:]
	return n, nil
}

// Write takes one whole message from GoBGP. It reports no error: GoBGP learns
// of the end from Read, after the peer's last words.
func (t *tap) Write(message []byte) (int, error) {
	switch messageType(message) {
	case bgp.BGP_MSG_OPEN:
		t.sendOpen(message)
	case bgp.BGP_MSG_NOTIFICATION:
		// Serve may be waiting for this write, so it must not wait for the peer.
		t.notify(t.explain(parseNotification(message)))
	case bgp.BGP_MSG_UPDATE:
		if !t.offer.tapped() || t.offer.gobgp && classify(message[headerSize:]) != updateLS {
			_ = t.send(message)
		}
	case bgp.BGP_MSG_KEEPALIVE:
		if !t.watched.Load() {
			_ = t.send(message)
		}
	default:
		_ = t.send(message)
	}
	return len(message), nil
}

func (t *tap) sendOpen(fromGoBGP []byte) {
	ours, failure := parseOpen(fromGoBGP)
	if failure != nil {
		t.end(ending{reason: "too many capabilities for one OPEN: use fewer families"}, nil)
		return
	}
	t.offer.rewrite(ours)
	message, err := ours.message()
	if err != nil {
		t.end(ending{reason: err.Error()}, nil)
		return
	}
	t.ourOpen.Store(ours)
	_ = t.send(message)
}

// explain adds the facts behind GoBGP's refusal of an OPEN.
func (t *tap) explain(n *notification) *notification {
	theirs := t.theirOpen.Load()
	if n.code != bgp.BGP_ERROR_OPEN_MESSAGE_ERROR || theirs == nil {
		return n
	}
	switch n.subcode {
	case bgp.BGP_ERROR_SUB_BAD_PEER_AS:
		n.reason = fmt.Sprintf("the peer is in AS %d, not %d", theirs.id().AS, t.peer.settings().AS)
	case bgp.BGP_ERROR_SUB_BAD_BGP_IDENTIFIER:
		n.reason = fmt.Sprintf("the peer's router ID is %v and ours is %v", theirs.id().RouterID, t.peer.speaker.settings.ID.RouterID)
	}
	return n
}

// Close is GoBGP giving the connection up.
func (t *tap) Close() error {
	t.end(ending{reason: "closed by the BGP state machine"}, nil)
	return nil
}

func (t *tap) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(t.local) }
func (t *tap) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(t.remote) }

// The tap keeps its own deadlines; GoBGP's would cut our writes short.

func (*tap) SetDeadline(time.Time) error      { return nil }
func (*tap) SetReadDeadline(time.Time) error  { return nil }
func (*tap) SetWriteDeadline(time.Time) error { return nil }
