package router

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
)

// Inject announces an NLRI in the name of a node that does not speak for
// itself, until Retract or the end of the process.
func (r *Router) Inject(now time.Time, nlri bgpls.NLRI, attribute bgpls.Attribute) error {
	key := string(nlri.Append(nil))
	_, known := r.injected[key]
	switch {
	case r.life.stage >= Withdrawing:
		return ErrStopping
	case nlri.Local == r.self.ID:
		return fmt.Errorf("%v is this node, which announces its own NLRI", nlri.Local)
	case !known && r.DB.Heard(nlri.Local):
		return fmt.Errorf("node %v is already announced by another speaker, which would withdraw this NLRI", nlri.Local)
	case !known && len(r.injected) >= r.config.Limits.NLRIPerPeer:
		return fmt.Errorf("%d NLRI are injected already (limits.nlri-per-peer)", len(r.injected))
	}
	if err := nlri.Check(); err != nil {
		return err
	}
	if err := r.DB.Originate(now, &nlri, &attribute); err != nil {
		return err
	}
	r.injected[key] = nlri
	return nil
}

// Retract undoes Inject.
func (r *Router) Retract(now time.Time, nlri bgpls.NLRI) error {
	key := string(nlri.Append(nil))
	if _, known := r.injected[key]; !known {
		return fmt.Errorf("%w: this NLRI of %v was not injected here", ErrNotFound, nlri.Local)
	}
	delete(r.injected, key)
	r.DB.Retract(now, &nlri)
	return nil
}

func (r *Router) retractInjected(now time.Time) {
	for _, key := range slices.Sorted(maps.Keys(r.injected)) {
		nlri := r.injected[key]
		r.DB.Retract(now, &nlri)
	}
	clear(r.injected)
}
