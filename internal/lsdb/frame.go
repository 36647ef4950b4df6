package lsdb

import (
	"encoding/binary"

	"github.com/bgpspf/bgpspf/internal/update"
)

// A frame is a message to the router at the other end of a session. It travels
// as an NLRI of a private-use type (RFC 9552 section 5.4) and is never stored.
const (
	frameNLRI       = 65020
	frameHeaderSize = nlriHeaderSize + 4
	// MaxFrame bytes fit an UPDATE on any session.
	MaxFrame = 3800
)

// Frame is a frame that a peer has sent.
type Frame struct {
	From    PeerID
	Payload []byte
}

func isFrame(nlri []byte) bool {
	return len(nlri) >= frameHeaderSize && binary.BigEndian.Uint16(nlri) == frameNLRI && binary.BigEndian.Uint32(nlri[nlriHeaderSize:]) == enterpriseNumber
}

// TakeFrames returns the frames that Receive has found since the last call.
func (db *DB) TakeFrames() []Frame {
	frames := db.frames
	db.frames = nil
	return frames
}

// SetPrelude has each Pull for a peer begin with the messages that prelude
// appends. It may call AppendFrame, and Pull for other peers.
func (db *DB) SetPrelude(id PeerID, prelude func(dst []byte) []byte) { db.peer(id).prelude = prelude }

// AppendFrame appends the UPDATE that carries a frame to a peer.
func (db *DB) AppendFrame(to PeerID, dst, payload []byte) []byte {
	p := db.peer(to)
	p.counters.UpdatesOut++
	nlri := binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(nil, frameNLRI), uint16(4+len(payload)))
	nlri = append(binary.BigEndian.AppendUint32(nlri, enterpriseNumber), payload...)
	return p.Session.AppendReach(dst, p.Session.AppendAttributes(nil, update.NoAdvertisePath, nil, false), nlri)
}
