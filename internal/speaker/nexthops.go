package speaker

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	gobgpapi "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/server"
	"github.com/sirupsen/logrus"
)

const (
	// nextHopPolicy names the import policy that rejects the routes whose next
	// hop is lost. It exists, ahead of all others, only while there are any.
	nextHopPolicy = "bgpspf-lost-next-hops"
	globalTable   = "global"

	maxNextHops = 1 << 16
	// Next hops that no route uses are forgotten each time their number has
	// doubled, from this one on.
	firstPrune = 1 << 10
	// policyRetry is the pause after GoBGP refused a change of the policy.
	policyRetry = time.Second
)

// SetReachable says how to tell whether the fabric has a route to an address.
// A route of GoBGP's families is withdrawn when its next hop had one and has
// lost it, and returns with it. Next hops that never had one lie outside the
// fabric and are left alone. The function is called with no lock held.
func (sp *Speaker) SetReachable(reachable func(netip.Addr) bool) {
	sp.nextHops.mu.Lock()
	sp.nextHops.reachable = reachable
	sp.nextHops.mu.Unlock()
	sp.NextHopsChanged()
}

// NextHopsChanged says that those answers may have changed. It does not block.
func (sp *Speaker) NextHopsChanged() { sp.nextHops.wake() }

// nextHops follows the next hops of the routes that GoBGP's peers sent.
type nextHops struct {
	server *server.BgpServer
	log    logrus.FieldLogger
	wakeup chan struct{}

	mu        sync.Mutex
	reachable func(netip.Addr) bool
	seen      map[netip.Addr]bool // in routes, since run last looked

	// The rest belongs to run.
	wasReachable map[netip.Addr]bool // has every next hop in use
	rejected     []string
	pruneAt      int
}

func watchNextHops(ctx context.Context, s *server.BgpServer, log logrus.FieldLogger) (*nextHops, error) {
	n := &nextHops{
		server: s, log: log, wakeup: make(chan struct{}, 1),
		seen: map[netip.Addr]bool{}, wasReachable: map[netip.Addr]bool{}, pruneAt: firstPrune,
	}
	request := &gobgpapi.WatchEventRequest{Table: &gobgpapi.WatchEventRequest_Table{
		Filters: []*gobgpapi.WatchEventRequest_Table_Filter{{Type: gobgpapi.WatchEventRequest_Table_Filter_ADJIN}},
	}}
	return n, s.WatchEvent(ctx, request, func(event *gobgpapi.WatchEventResponse) {
		n.mu.Lock()
		defer n.mu.Unlock()
		for _, path := range event.GetTable().GetPaths() {
			if address, ok := nextHopOf(path); ok && len(n.seen) < maxNextHops {
				n.seen[address] = true
			}
		}
		n.wake()
	})
}

func nextHopOf(path *gobgpapi.Path) (netip.Addr, bool) {
	if path.GetIsWithdraw() {
		return netip.Addr{}, false
	}
	var (
		plain   gobgpapi.NextHopAttribute
		reach   gobgpapi.MpReachNLRIAttribute
		written string
	)
	for _, attribute := range path.GetPattrs() {
		if attribute.MessageIs(&plain) && attribute.UnmarshalTo(&plain) == nil {
			written = plain.GetNextHop()
			break
		}
		if attribute.MessageIs(&reach) && attribute.UnmarshalTo(&reach) == nil && len(reach.GetNextHops()) > 0 {
			written = reach.GetNextHops()[0]
		}
	}
	address, err := netip.ParseAddr(written)
	return address.Unmap(), err == nil && !address.IsUnspecified()
}

func (n *nextHops) wake() {
	select {
	case n.wakeup <- struct{}{}:
	default:
	}
}

func (n *nextHops) run(ctx context.Context) {
	var retry <-chan time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.wakeup:
		case <-retry:
		}
		lost := n.lost(ctx)
		if retry == nil && slices.Equal(lost, n.rejected) {
			continue
		}
		if err := n.reject(ctx, lost); err != nil {
			n.log.WithError(err).Error("cannot apply next-hop changes to GoBGP's routes")
			retry = time.After(policyRetry)
			continue
		}
		n.log.WithField("lost", len(lost)).Info("next hops of GoBGP's routes changed")
		n.rejected, retry = lost, nil
	}
}

// lost returns the next hops that the fabric reached once and does not now.
func (n *nextHops) lost(ctx context.Context) []string {
	if len(n.wasReachable) >= n.pruneAt {
		n.prune(ctx)
	}
	n.mu.Lock()
	reachable := n.reachable
	for address := range n.seen {
		if _, known := n.wasReachable[address]; !known && len(n.wasReachable) < maxNextHops {
			n.wasReachable[address] = false
		}
	}
	clear(n.seen)
	n.mu.Unlock()
	if reachable == nil {
		return nil
	}
	var lost []string
	for address, was := range n.wasReachable {
		if reachable(address) {
			n.wasReachable[address] = true
		} else if was {
			lost = append(lost, address.String())
		}
	}
	slices.Sort(lost)
	return lost
}

// prune forgets the next hops that no route has any more.
func (n *nextHops) prune(ctx context.Context) {
	inUse := map[netip.Addr]bool{}
	var failed error
	err := n.server.ListPeer(ctx, &gobgpapi.ListPeerRequest{}, func(peer *gobgpapi.Peer) {
		for _, f := range peer.GetAfiSafis() {
			if f.GetState().GetReceived() == 0 {
				continue
			}
			request := &gobgpapi.ListPathRequest{TableType: gobgpapi.TableType_ADJ_IN, Name: peer.GetState().GetNeighborAddress(), Family: f.GetConfig().GetFamily()}
			failed = errors.Join(failed, n.server.ListPath(ctx, request, func(d *gobgpapi.Destination) {
				for _, path := range d.GetPaths() {
					if address, ok := nextHopOf(path); ok {
						inUse[address] = n.wasReachable[address]
					}
				}
			}))
		}
	})
	if errors.Join(err, failed, ctx.Err()) == nil {
		n.wasReachable = inUse
	}
	n.pruneAt = max(firstPrune, 2*len(n.wasReachable))
	if len(n.wasReachable) >= maxNextHops {
		n.log.Warnf("GoBGP's routes have more than %d next hops; further ones are not followed", maxNextHops)
	}
}

// reject makes the import policy refuse exactly the given next hops, and runs
// the received routes through it again.
func (n *nextHops) reject(ctx context.Context, lost []string) error {
	assignment := &gobgpapi.PolicyAssignment{Name: globalTable, Direction: gobgpapi.PolicyDirection_IMPORT}
	var others []*gobgpapi.Policy
	request := &gobgpapi.ListPolicyAssignmentRequest{Name: globalTable, Direction: gobgpapi.PolicyDirection_IMPORT}
	err := n.server.ListPolicyAssignment(ctx, request, func(current *gobgpapi.PolicyAssignment) {
		assignment.DefaultAction = current.GetDefaultAction()
		for _, policy := range current.GetPolicies() {
			if policy.GetName() != nextHopPolicy {
				others = append(others, &gobgpapi.Policy{Name: policy.GetName()})
			}
		}
	})
	if err != nil {
		return fmt.Errorf("reading the import policy: %w", err)
	}
	assign := func(policies []*gobgpapi.Policy) error {
		assignment.Policies = policies
		return n.server.SetPolicyAssignment(ctx, &gobgpapi.SetPolicyAssignmentRequest{Assignment: assignment})
	}
	if err := assign(others); err != nil {
		return fmt.Errorf("taking out %s: %w", nextHopPolicy, err)
	}
	policy := &gobgpapi.Policy{Name: nextHopPolicy}
	// It may not exist. If it does and stays, adding it below fails.
	_ = n.server.DeletePolicy(ctx, &gobgpapi.DeletePolicyRequest{Policy: policy, All: true})
	if len(lost) > 0 {
		err := n.server.AddPolicy(ctx, &gobgpapi.AddPolicyRequest{Policy: &gobgpapi.Policy{
			Name: nextHopPolicy,
			Statements: []*gobgpapi.Statement{{
				Name:       nextHopPolicy,
				Conditions: &gobgpapi.Conditions{NextHopInList: lost},
				Actions:    &gobgpapi.Actions{RouteAction: gobgpapi.RouteAction_REJECT},
			}},
		}})
		if err == nil {
			err = assign(append([]*gobgpapi.Policy{policy}, others...))
		}
		if err != nil {
			return fmt.Errorf("putting in %s: %w", nextHopPolicy, err)
		}
	}
	return n.server.ResetPeer(ctx, &gobgpapi.ResetPeerRequest{Address: "all", Soft: true, Direction: gobgpapi.ResetPeerRequest_IN})
}
