package speaker

import (
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
)

// machineState is what we know of GoBGP's state machine for a peer.
type machineState struct {
	fsm      privateFSM
	state    bgp.FSMState
	ready    bool // in Active, and not yet given a connection
	disabled bool // by the operator, or by a prefix limit
	tap      *tap // the last one handed over
}

// stateChanged is called on GoBGP's Serve goroutine, under the lock of fsm,
// before the new state starts to run.
func (p *peer) stateChanged(fsm privateFSM, state bgp.FSMState) {
	p.mu.Lock()
	defer p.mu.Unlock()
	defer p.wake()
	m := &p.machine
	m.fsm, m.state, m.ready = fsm, state, state == bgp.BGP_FSM_ACTIVE
	switch state {
	case bgp.BGP_FSM_IDLE:
		fsm.skipIdleHold()
	case bgp.BGP_FSM_OPENSENT:
		// Not earlier: the Active state needs the real *net.TCPConn.
		if m.tap == nil || !fsm.replaceConn(m.tap.tcp, m.tap) {
			fsm.closeConn()
			m.tap = nil
		}
		if !p.config.foreign {
			fsm.setHoldTime(p.config.HoldTime)
		}
	case bgp.BGP_FSM_ESTABLISHED:
		if m.tap != nil && !isClosed(m.tap.established) {
			close(m.tap.established)
		}
	}
}

// handOver gives GoBGP a connection, if it is ready for one.
func (p *peer) handOver(t *tap) {
	p.mu.Lock()
	defer p.mu.Unlock()
	m := &p.machine
	switch {
	case t.handed:
	case m.disabled:
		t.notify(cease(bgp.BGP_ERROR_SUB_ADMINISTRATIVE_SHUTDOWN, ""))
	case m.ready && m.fsm.offerConn(t.tcp):
		t.handed, m.ready, m.tap = true, false, t
	}
}

func (p *peer) setDisabled(disabled bool) {
	p.mu.Lock()
	p.machine.disabled = disabled
	p.mu.Unlock()
	p.kicked.Store(true)
	p.wake()
}

func (p *peer) isDisabled() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.machine.disabled
}
