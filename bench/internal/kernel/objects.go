package kernel

import (
	"errors"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab/rtnl"
)

// resolve returns the next hops of a nexthop object, as last read. It reads one
// that is unknown, or that doubt has named.
func (s *Socket) resolve(id uint32) Ports {
	ports := s.objects[id]
	if ports == 0 || id == s.doubted {
		if now := s.readObject(id); now != ports {
			ports, s.news = now, true
		}
	}
	s.doubted, s.lastResolved = 0, id
	return ports
}

// doubt has the object of the last lookup read again by the next.
func (s *Socket) doubt() { s.doubted = s.lastResolved }

func (s *Socket) readObject(id uint32) Ports {
	var object rtnl.Nexthop
	err := s.aside.Ask(func(body []byte) { object = rtnl.ParseNexthop(body) },
		unix.RTM_GETNEXTHOP, 0, make([]byte, rtnl.SizeofNhmsg), rtnl.Number(unix.NHA_ID, id))
	if err != nil {
		delete(s.objects, id)
		return stray // deleted since the route was read
	}
	return s.remember(object)
}

func (s *Socket) remember(object rtnl.Nexthop) (ports Ports) {
	if object.Members == nil {
		ports = s.portOf(object.Hop)
	}
	for _, member := range object.Members {
		if s.objects[member] != 0 {
			ports |= s.objects[member]
		} else {
			ports |= s.readObject(member)
		}
	}
	s.objects[object.ID] = ports
	return ports
}

// readAllObjects reports whether any has changed since it was last read.
func (s *Socket) readAllObjects() (news bool, err error) {
	objects, err := s.aside.Nexthops()
	for _, object := range objects {
		before, known := s.objects[object.ID]
		news = s.remember(object) != before && known || news
	}
	if errors.Is(err, rtnl.ErrInterrupted) {
		return true, nil // a write came in between; one that was skipped is read when a probe finds it wrong
	}
	return news, err
}
