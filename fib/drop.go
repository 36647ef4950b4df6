package fib

import (
	"errors"
	"maps"
	"sync"

	"golang.org/x/sys/unix"
)

var errDropped = errors.New("the next hop is dropped")

// dropper does local repair on the caller's goroutine. It has its own socket
// and lock, so it waits for nothing but the creation of one nexthop.
type dropper struct {
	mu      sync.Mutex
	socket  *socket // nil once closed
	dropped map[NextHop]bool
	// objects are our nexthop objects other than groups, by ID.
	objects map[uint32]NextHop
}

// Drop takes a next hop, with any labels, out of every route until Restore. When it returns, the
// kernel forwards over the other members of each group, and over the backup
// of each route that had no other. It works before InStep too.
//
// Routes that carry the next hop inline have to be rewritten one by one: all
// without nexthop objects, those of incoming labels, and in a large table a few
// with one next hop. That work goes ahead of all other, but Drop does not wait for it.
func (a *Agent) Drop(hop NextHop) {
	if a.dropper.drop(hop.canonical().neighbor()) {
		a.inbox.post(func(m *mail) { m.dropsChanged = true })
	}
}

// Restore lets routes use a dropped next hop again.
func (a *Agent) Restore(hop NextHop) {
	if a.dropper.restore(hop.canonical().neighbor()) {
		a.inbox.post(func(m *mail) { m.dropsChanged = true })
	}
}

func (d *dropper) drop(hop NextHop) (changed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.socket == nil || d.dropped[hop] {
		return false
	}
	d.dropped[hop] = true
	for id, other := range d.objects {
		if other.neighbor() != hop {
			continue
		}
		// If this is refused, the agent takes the next hop out of its groups.
		d.socket.nameNexthop(unix.RTM_DELNEXTHOP, id)
		if err := d.socket.call(); err == nil || errors.Is(err, unix.ENOENT) {
			delete(d.objects, id)
		}
	}
	return true
}

func (d *dropper) restore(hop NextHop) (changed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	changed = d.dropped[hop]
	delete(d.dropped, hop)
	return changed
}

// create runs write, which creates an object, so that no Drop can miss it.
func (d *dropper) create(id uint32, hop NextHop, write func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.dropped[hop.neighbor()] {
		return errDropped
	}
	err := write()
	if err == nil {
		d.objects[id] = hop
	}
	return err
}

func (d *dropper) adopt(id uint32, hop NextHop) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.objects[id] = hop
}

// forget strikes an object off, and reports false if Drop had done so.
func (d *dropper) forget(id uint32) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	_, known := d.objects[id]
	delete(d.objects, id)
	return known
}

func (d *dropper) snapshot() map[NextHop]bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.dropped)
}

func (d *dropper) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.socket != nil {
		d.socket.close()
		d.socket = nil
	}
}

// followDrops brings the agent up to date with Drop and Restore.
func (a *Agent) followDrops() {
	var dropped map[NextHop]bool
	a.unlocked(func() { dropped = a.dropper.snapshot() })
	a.dropped, a.nexthopsStale = dropped, true
	a.replanAll()
	if a.holding {
		a.pruneAdopted()
	}
}
