package node

import (
	"encoding/binary"
	"fmt"
	"hash/fnv"
	"math"
	"math/rand/v2"
	"net"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/state"
)

// beginRun derives what the configuration leaves out and takes a new epoch.
// Both are on the disk before anything is announced.
func beginRun(store *state.Store, c *config.Config, now time.Time) (lsdb.Identity, error) {
	interfaces, _ := net.Interfaces() // without them, only the name tells clones apart
	return beginRunOn(hardwareOf(c, interfaces), store, c, now)
}

func beginRunOn(machine hardware, store *state.Store, c *config.Config, now time.Time) (lsdb.Identity, error) {
	err := store.Update(func(s *state.State) {
		machine.date(s, uint64(max(now.UnixMilli(), 1)))
		if c.AS == 0 && s.AS == 0 {
			s.AS = identity.FirstDerivedAS + rand.Uint32N(identity.LastDerivedAS-identity.FirstDerivedAS+1)
		}
		if !c.RouterID.IsValid() && !s.RouterID.IsValid() {
			// From 1.0.0.0 to 126.255.255.255, which every BGP speaker accepts.
			s.RouterID = bgpls.RouterID(1<<24 + rand.Uint32N(126<<24)).Addr()
		}
		if s.Fingerprint == 0 {
			s.Fingerprint = rand.Uint64()
		}
		// The clock keeps the sequence rising when the state was lost, and the
		// count when the clock was set back.
		s.Epoch = max(s.Epoch+1, uint32(min(max(now.Unix(), 0), math.MaxUint32)))
		s.Pause = nil
	})
	if err != nil {
		return lsdb.Identity{}, fmt.Errorf("storing the sequence epoch: %w", err)
	}

	s := store.Get()
	if c.AS != 0 {
		s.AS = c.AS
	}
	if c.RouterID.IsValid() {
		s.RouterID = c.RouterID
	}
	// The name and the machine tell apart two nodes whose state directories were copied.
	fingerprint := fnv.New64a()
	fingerprint.Write(append(binary.BigEndian.AppendUint64(nil, s.Fingerprint), c.Name+machine.mark(&s)...))
	return lsdb.Identity{
		ID:          bgpls.NodeID{AS: s.AS, RouterID: bgpls.RouterIDFrom(s.RouterID)},
		Fingerprint: fingerprint.Sum64() | 1,
		Epoch:       s.Epoch,
	}, nil
}
