package server

import (
	"context"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/doctor"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/text"
)

// The layers are read one after the other, so a change that is under way looks
// like a fault. A fault is still there after a while.
const (
	examinations       = 3
	examinationSpacing = 300 * time.Millisecond
)

func (s *service) Doctor(ctx context.Context, _ *api.DoctorRequest) (*api.DoctorResponse, error) {
	for attempt := 1; ; attempt++ {
		report, doubt, err := s.examine(ctx)
		if err != nil || !doubt || attempt == examinations {
			return report, err
		}
		if !pause(ctx, examinationSpacing, nil) {
			return nil, refusal(ctx.Err())
		}
	}
}

func (s *service) examine(ctx context.Context) (report *api.DoctorResponse, doubt bool, err error) {
	if err := s.copying.Acquire(ctx, 1); err != nil {
		return nil, false, refusal(err)
	}
	defer s.copying.Release(1)
	evidence := &doctor.Evidence{
		Neighbors: s.neighbors(), Links: s.links(), Routes: s.routes((*decision.Decider).Routes),
		Sysctl: os.DirFS("/proc/sys"), HasIPv4: map[string]bool{}, Reflectors: s.reflectors(),
	}
	evidence.Status = s.status(evidence.Neighbors, evidence.Links)
	s.node.ReadRouter(func(r *router.Router) {
		evidence.Duplicates, evidence.StaleNLRI = duplicates(r.DB), r.DB.Counts().Stale
		evidence.Lacks, evidence.Barred = r.DB.Lacks(), r.DB.Barred()
	})
	for _, p := range s.node.Ports() {
		evidence.HasIPv4[p.Name] = slices.ContainsFunc(p.Addresses, func(own netip.Prefix) bool { return own.Addr().Is4() })
	}
	if agent := s.node.FIB(); agent != nil {
		evidence.Kernel, evidence.KernelError = agent.Audit(ctx)
		if evidence.KernelError == nil && evidence.Status.View != "" {
			evidence.HostRoutes, evidence.KernelError = hostRoutes(&s.node.Config().FIB)
		}
	}
	if evidence.Model, err = s.wholeModel(); err != nil {
		return nil, false, err
	}
	report, doubt = doctor.Examine(evidence)
	for _, finding := range report.Findings {
		finding.Problem, finding.Fix = text.Clean(finding.Problem), text.Clean(finding.Fix)
	}
	return report, doubt, nil
}

// reflectors returns the addresses of the configured and the learned reflectors.
func (s *service) reflectors() []netip.Addr {
	neighbors := s.node.Config().Neighbors
	s.node.ReadRouter(func(r *router.Router) { neighbors = slices.Concat(neighbors, r.LearnedReflectors()) })
	var addresses []netip.Addr
	for _, n := range neighbors {
		if n.Reflector && n.Address.IsValid() {
			addresses = append(addresses, n.Address)
		}
	}
	return addresses
}
