package bfd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"
)

// State is a session state, numbered as on the wire.
type State uint8

// The states of RFC 5880 section 4.1.
const (
	AdminDown State = iota
	Down
	Init
	Up
)

func (s State) String() string { return [...]string{"admin-down", "down", "init", "up"}[s&3] }

// Diagnostic is the reason for a session's last change of state.
type Diagnostic uint8

// The diagnostic codes that we send.
const (
	NoDiagnostic         Diagnostic = 0
	DetectionTimeExpired Diagnostic = 1
	NeighborSignaledDown Diagnostic = 3
	AdministrativelyDown Diagnostic = 7
)

func (d Diagnostic) String() string {
	switch d {
	case NoDiagnostic:
		return "no diagnostic"
	case DetectionTimeExpired:
		return "detection time expired"
	case NeighborSignaledDown:
		return "neighbor signaled down"
	case AdministrativelyDown:
		return "administratively down"
	}
	return fmt.Sprintf("diagnostic %d", uint8(d))
}

const (
	version    = 1
	packetSize = 24

	flagPoll           = 0x20
	flagFinal          = 0x10
	flagAuthentication = 0x04
	flagDemand         = 0x02
	flagMultipoint     = 0x01
)

// packet is a control packet (RFC 5880 section 4.1).
type packet struct {
	diagnostic          Diagnostic
	state               State
	poll, final, demand bool
	multiplier          uint8
	mine, yours         uint32 // discriminators
	desiredTx           time.Duration
	requiredRx          time.Duration
}

var (
	errLength        = errors.New("wrong length")
	errVersion       = errors.New("unknown version")
	errMultiplier    = errors.New("zero detection multiplier")
	errMultipoint    = errors.New("multipoint bit set")
	errDiscriminator = errors.New("missing discriminator")
)

// parsePacket applies those checks of RFC 5880 section 6.8.6 that need no session.
// It leaves the authentication section to an authenticator.
func parsePacket(b []byte) (packet, error) {
	if len(b) < packetSize {
		return packet{}, errLength
	}
	p := packet{
		diagnostic: Diagnostic(b[0] & 0x1f),
		state:      State(b[1] >> 6),
		poll:       b[1]&flagPoll != 0,
		final:      b[1]&flagFinal != 0,
		demand:     b[1]&flagDemand != 0,
		multiplier: b[2],
		mine:       binary.BigEndian.Uint32(b[4:]),
		yours:      binary.BigEndian.Uint32(b[8:]),
		desiredTx:  time.Duration(binary.BigEndian.Uint32(b[12:])) * time.Microsecond,
		requiredRx: time.Duration(binary.BigEndian.Uint32(b[16:])) * time.Microsecond,
	}
	switch {
	case b[0]>>5 != version:
		return packet{}, errVersion
	case b[3] < packetSize || int(b[3]) > len(b):
		return packet{}, errLength
	case p.multiplier == 0:
		return packet{}, errMultiplier
	case b[1]&flagMultipoint != 0:
		return packet{}, errMultipoint
	case p.mine == 0, p.yours == 0 && p.state != Down && p.state != AdminDown:
		return packet{}, errDiscriminator
	}
	return p, nil
}

func (p packet) append(dst []byte) []byte {
	flags := byte(p.state) << 6
	if p.poll {
		flags |= flagPoll
	}
	if p.final {
		flags |= flagFinal
	}
	if p.demand {
		flags |= flagDemand
	}
	dst = append(dst, version<<5|byte(p.diagnostic), flags, p.multiplier, packetSize)
	dst = binary.BigEndian.AppendUint32(dst, p.mine)
	dst = binary.BigEndian.AppendUint32(dst, p.yours)
	dst = binary.BigEndian.AppendUint32(dst, uint32(p.desiredTx.Microseconds()))
	dst = binary.BigEndian.AppendUint32(dst, uint32(p.requiredRx.Microseconds()))
	return binary.BigEndian.AppendUint32(dst, 0) // we loop back no echo packets
}

// routine reports whether the packet only says that its sender is still up.
func (p packet) routine() bool { return p.state == Up && !p.poll && !p.final }
