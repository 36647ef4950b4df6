package speaker

import (
	"encoding/binary"
	"slices"
	"sync"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/fabrickey"
)

// A socket has one TCP MD5 key at a time, so both ends of a session must change
// it together. They agree by ROUTE-REFRESH messages that end in a key's ID:
//
//  1. The end that accepted the connection wishes for its first key.
//  2. The end that dialled, once it has that key, announces the move. It sends
//     nothing more, and changes its key when TCP has acknowledged that message.
//  3. The first end changes its key when it reads the announcement.
//
// A segment that crosses the change is dropped, and TCP sends it again.
const (
	wishSubtype = 250
	moveSubtype = 251
	keyNoteSize = 8

	// moveWait lets a lost announcement be sent again. After it, it is the
	// acknowledgement that was lost, and the peer has moved.
	moveWait = 500 * time.Millisecond
	// removedKeyGrace is how long a session may take to leave a key that was removed.
	removedKeyGrace = 2 * time.Second
)

// rekeyCapability says that its sender understands those messages.
var rekeyCapability = capability{experimentalCapability, []byte("bgpspf-rekey")}

// keying is the state of a connection's fabric key.
type keying struct {
	news chan struct{} // the peer's wish or our keys have changed

	mu     sync.Mutex
	inUse  fabrickey.ID
	wish   fabrickey.ID    // the last one, sent or received
	wished []fabrickey.Key // by us; a move may answer a wish that we have given up since
}

func (k *keying) stir() {
	select {
	case k.news <- struct{}{}:
	default:
	}
}

func (k *keying) state() (inUse, wish fabrickey.ID) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.inUse, k.wish
}

func keyNote(subtype byte, id fabrickey.ID) []byte {
	body := binary.BigEndian.AppendUint32(familySPF.padded(), uint32(id))
	body[2] = subtype
	return newMessage(bgp.BGP_MSG_ROUTE_REFRESH, body)
}

// followKeys keeps an established session on a key that both ends want, and
// ends it if its key is removed.
func (t *tap) followKeys() {
	movable := t.theirOpen.Load().holds(rekeyCapability)
	var removed <-chan time.Time
	for {
		keys := t.peer.settings().keys
		inUse, wish := t.keying.state()
		switch key, found := keys.Find(wish); {
		case !movable:
		case t.inbound && keys.Signer().ID() != wish:
			t.wishFor(keys.Signer())
		case !t.inbound && found && wish != inUse:
			t.moveTo(key)
		}
		if inUse, _ = t.keying.state(); keys.Accepts(inUse) {
			removed = nil
		} else if removed == nil {
			removed = time.After(removedKeyGrace)
		}
		select {
		case <-t.done:
			return
		case <-t.keying.news:
		case <-removed:
			t.notify(cease(bgp.BGP_ERROR_SUB_OTHER_CONFIGURATION_CHANGE, "the session's key ("+inUse.String()+") is no longer in the key file"))
			return
		}
	}
}

func (t *tap) wishFor(key fabrickey.Key) {
	k := &t.keying
	k.mu.Lock()
	k.wish, k.wished = key.ID(), append(k.wished[max(len(k.wished)+1-fabrickey.MaxKeys, 0):], key)
	k.mu.Unlock()
	_ = t.send(keyNote(wishSubtype, key.ID())) // a failure ends the session
}

func (t *tap) moveTo(key fabrickey.Key) {
	t.writing.Lock()
	defer t.writing.Unlock()
	if t.write(keyNote(moveSubtype, key.ID())) != nil {
		return
	}
	for sent := time.Now(); time.Since(sent) < moveWait && !isClosed(t.done); time.Sleep(time.Millisecond) {
		info, err := tcpInfo(t.tcp)
		if err != nil || info.Notsent_bytes == 0 && info.Unacked == 0 {
			break
		}
		if info.Notsent_bytes > 0 {
			sent = time.Now() // TCP_USER_TIMEOUT bounds this
		}
	}
	t.useKey(key)
}

// takeKeyNote takes the body of a ROUTE-REFRESH for BGP-LS-SPF, and ignores all but our own kinds.
func (t *tap) takeKeyNote(body []byte) {
	if len(body) != keyNoteSize {
		return
	}
	k, id := &t.keying, fabrickey.ID(binary.BigEndian.Uint32(body[4:]))
	k.mu.Lock()
	if body[2] == wishSubtype && !t.inbound {
		k.wish = id
	}
	wished := k.wished
	i := slices.IndexFunc(wished, func(key fabrickey.Key) bool { return key.ID() == id })
	moves := body[2] == moveSubtype && i >= 0
	if moves {
		k.wished = wished[i:] // or moving there and back would keep a removed key in use
	}
	k.mu.Unlock()
	if moves {
		// The peer waits for an acknowledgement under the old key. This sends one that is delayed.
		_ = withSocket(t.tcp, func(fd int) error { return unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_QUICKACK, 1) })
		t.useKey(wished[i])
	}
	k.stir()
}

func (t *tap) useKey(key fabrickey.Key) {
	if inUse, _ := t.keying.state(); inUse == key.ID() {
		return
	}
	peer := t.peer.settings()
	if err := withSocket(t.tcp, func(fd int) error { return setKey(fd, hostPrefix(peer.Address), peer.secret(key)) }); err != nil {
		t.end(ending{reason: "cannot change the key: " + err.Error()}, nil)
		return
	}
	t.keying.mu.Lock()
	t.keying.inUse = key.ID()
	t.keying.mu.Unlock()
	t.peer.log.WithField("key", key.String()).Info("the session has changed its key")
}
