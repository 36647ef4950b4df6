package node

import (
	"context"
	"errors"
	"time"

	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/state"
)

// Done is closed once the node has stopped or paused.
func (n *Node) Done() <-chan struct{} { return n.done }

func (n *Node) isDone() bool {
	select {
	case <-n.done:
		return true
	default:
		return false
	}
}

// Stop drains the node, withdraws its NLRI, removes its routes and ends it. If
// the context ends first, it skips what is left of the drain.
func (n *Node) Stop(ctx context.Context) error {
	n.edit(n.router.Leave)
	if err := n.waitUntil(ctx, func(r *router.Router) bool { return r.Stage() == router.Stopped }); err != nil && !n.isDone() {
		n.log.WithError(err).Warn("stopping before the drain has ended")
	}
	return n.shutDown(false)
}

// Pause ends the node for a hitless restart: its routes stay, and its peers
// keep its links and NLRI for the grace time.
func (n *Node) Pause() error { return n.shutDown(true) }

func (n *Node) shutDown(pause bool) error {
	n.operationsMu.Lock()
	defer n.operationsMu.Unlock()
	if n.isDone() {
		return nil
	}
	defer close(n.done)

	// From here on nothing that closes may change an NLRI or a route.
	var stage router.Stage
	var ports []string
	var values []state.Value
	n.ReadRouter(func(r *router.Router) {
		n.frozen, stage, values = true, r.Stage(), storedValues(r.OwnValues())
		for _, l := range r.Links() {
			if l.Up {
				ports = append(ports, l.Port)
			}
		}
	})
	n.cancel()
	n.loops.Wait()

	pause = pause && stage < router.Leaving
	// A node that has not joined yet has no routes that others could rely on.
	announced := pause && (stage >= router.Joining || n.resuming)
	var storeErr error
	if announced {
		grace := n.Config().BGP.GraceTime
		storeErr = n.store.Update(func(s *state.State) {
			s.Pause = &state.Pause{Until: time.Now().Add(grace), Ports: ports, Values: values}
		})
		n.links.Pause(grace)
	}
	n.log.WithField("routes-stay", pause).Info("exiting")
	return errors.Join(storeErr, n.closeParts(announced, !pause))
}

// closeParts closes whatever has been opened.
func (n *Node) closeParts(graceful, removeRoutes bool) error {
	var fibErr, storeErr error
	if n.links != nil {
		n.links.Close()
	}
	if n.speaker != nil {
		n.speaker.Stop(graceful)
	}
	n.writers.Wait()
	if n.prefixes != nil {
		n.prefixes.Close()
	}
	if n.fib != nil {
		fibErr = n.fib.Close(removeRoutes)
	}
	if n.store != nil {
		storeErr = n.store.Close()
	}
	return errors.Join(fibErr, storeErr)
}
