package speaker

import (
	"fmt"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// probesPerHoldTime is how many KEEPALIVEs a reflector gets in a hold time,
	// at no more than one a second (RFC 4271 section 4.4).
	probesPerHoldTime = 9
	checksPerProbe    = 4
	// deadRetransmits is how often TCP must have timed out in a row. With its
	// tail-loss probe that is four lost packets, over 0.8 s or more.
	deadRetransmits = 2
	// retransmitsTime covers those. While nothing is under way, an earlier check could not fail.
	retransmitsTime = time.Second
)

// watchReflector ends the session once the reflector's machine acknowledges
// nothing. No BFD runs to a reflector, and no failure converges while a switch
// trusts dead ones. A reflector that is only busy is safe: its kernel answers,
// and a closed window causes no retransmission.
func (t *tap) watchReflector() {
	interval := max(t.holdTime()/probesPerHoldTime, time.Second)
	t.watched.Store(true)
	// All sessions keep to one beat, and share a wake-up.
	started := t.peer.speaker.started
	nextProbe := started.Add(time.Since(started).Truncate(interval) + interval)
	timer := time.NewTimer(time.Until(nextProbe))
	defer timer.Stop()
	for {
		select {
		case <-t.done:
			return
		case <-timer.C:
		}
		info, err := tcpInfo(t.tcp)
		if err != nil {
			return // the connection is closed
		}
		if silence := time.Duration(info.Last_ack_recv) * time.Millisecond; info.Retransmits >= deadRetransmits && silence >= interval {
			t.end(ending{reason: fmt.Sprintf("the reflector has acknowledged nothing for %v", silence)}, nil)
			return
		}
		if late := time.Since(nextProbe); late >= 0 {
			t.probe()
			nextProbe = nextProbe.Add(late.Truncate(interval) + interval)
		}
		check := max(interval/checksPerProbe, retransmitsTime)
		if info.Unacked > 0 {
			check = interval / checksPerProbe
		}
		timer.Reset(min(check, time.Until(nextProbe)))
	}
}

// probe sends a KEEPALIVE, unless one still waits for the socket. It does not block.
func (t *tap) probe() {
	if t.probing.CompareAndSwap(false, true) {
		t.peer.speaker.running.Go(func() {
			_ = t.send(keepalive)
			t.probing.Store(false)
		})
	}
}

func tcpInfo(conn syscall.Conn) (info *unix.TCPInfo, err error) {
	err = withSocket(conn, func(fd int) (err error) {
		info, err = unix.GetsockoptTCPInfo(fd, unix.IPPROTO_TCP, unix.TCP_INFO)
		return err
	})
	return info, err
}
