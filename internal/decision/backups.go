package decision

import (
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/flat"
	"github.com/bgpspf/bgpspf/spf"
)

const (
	// maxJudgements ends a slice that needs no Dijkstra after a like amount of work.
	maxJudgements = 50_000

	// maxSurveyedNodes bounds the distances kept from neighbours' trees, at 8
	// bytes each. They let a new destination get its backups with no Dijkstra.
	maxSurveyedNodes = 1 << 20
)

// backupWork reviews the backups of destinations, a batch of one family at a
// time. A batch is offered each exit in turn and remembers only the best so
// far, so the work needs one neighbour's tree at a time and can stop anywhere.
type backupWork struct {
	waiting [2]flat.Bitset

	family   family
	batch    []review
	nextExit int

	surveys  map[surveyKey]*spf.Survey
	last     surveyKey // kept even beyond the bound, for parallel links
	lastSeen *spf.Survey
}

type surveyKey struct {
	tree     *spf.Tree
	neighbor spf.Node
}

type review struct {
	id      fib.Destination
	verdict spf.Verdict
	best    spf.Alternate
	ties    spf.Hops
}

func (w *backupWork) busy() bool {
	return w.batch != nil || w.waiting[ipv4].Len() > 0 || w.waiting[ipv6].Len() > 0
}

// reset drops all work; the caller must then call queueReview for every destination.
func (w *backupWork) reset() { *w = backupWork{} }

// policy is stricter than configured while any node has a variance: such a node
// also uses longer paths, which can lead back here unless it is nearer than we are.
func (d *Decider) policy() spf.Policy {
	policy := d.configuredPolicy()
	if policy == spf.LoopFree && d.engineering.variances > 0 {
		return spf.Downstream
	}
	return policy
}

func (d *Decider) configuredPolicy() spf.Policy {
	switch d.settings.Alternates {
	case config.AlternatesOff:
		return spf.NoAlternates
	case config.AlternatesDownstream:
		return spf.Downstream
	default:
		return spf.LoopFree
	}
}

// queueReview asks for a destination's backups, if it can have or lose any.
func (d *Decider) queueReview(id fib.Destination, row *destination) {
	row.inReview = false
	if row.primary.single() && (d.policy() != spf.NoAlternates || row.backup != nil) {
		d.backups.waiting[row.family].Add(uint32(id))
	}
}

func (d *Decider) reviewAllBackups() {
	d.backups.reset()
	for id, row := range d.destinations.all {
		d.queueReview(id, row)
	}
}

// advanceBackups does one slice of the review. The trees are current.
func (d *Decider) advanceBackups() {
	w := &d.backups
	if w.batch == nil {
		d.startBatch()
	}
	v := &d.views[w.family]
	surveyed, judged := false, 0
	for ; w.nextExit < len(v.exits) && d.policy() != spf.NoAlternates; w.nextExit++ {
		if judged >= maxJudgements {
			return
		}
		key := surveyKey{v.tree, v.tree.Exits()[w.nextExit].Neighbor}
		survey := w.cached(key)
		for i := range w.batch {
			r := &w.batch[i]
			row := d.destinations.at(r.id)
			if !row.inReview || row.primary.nextHop[0] == v.exits[w.nextExit].NextHop {
				continue
			}
			if survey == nil {
				if surveyed {
					return // nothing has been offered this exit yet
				}
				survey, surveyed = d.survey(key), true
			}
			r.offer(survey, w.nextExit, row, d.policy())
		}
		judged += len(w.batch)
	}
	d.finishBatch()
}

func (d *Decider) startBatch() {
	w := &d.backups
	w.family, w.nextExit = ipv4, 0
	// The larger backlog goes first, so that churn in one family cannot starve the other.
	if w.waiting[ipv6].Len() > w.waiting[ipv4].Len() {
		w.family = ipv6
	}
	waiting, width := &w.waiting[w.family], len(d.views[w.family].scratch)
	w.batch = make([]review, waiting.Len())
	ties := make(spf.Hops, len(w.batch)*width)
	for i := range w.batch {
		id := fib.Destination(waiting.Pop())
		d.destinations.at(id).inReview = true
		w.batch[i] = review{id: id, ties: ties[i*width : (i+1)*width]}
	}
}

func (r *review) offer(survey *spf.Survey, exit int, row *destination, policy spf.Policy) {
	alternate, verdict := survey.Judge(exit, row.origins, row.distance, row.primary.hops[0].exitIndex, policy)
	if verdict == spf.Eligible {
		switch order := alternate.Compare(r.best); {
		case r.verdict != spf.Eligible || order < 0:
			r.best = alternate
			clear(r.ties)
			r.ties.Add(exit)
		case order == 0:
			r.ties.Add(exit)
		}
	}
	r.verdict = max(r.verdict, verdict)
}

func (d *Decider) finishBatch() {
	w := &d.backups
	for _, r := range w.batch {
		// A destination that was freed meanwhile is no longer in review.
		if row := d.destinations.at(r.id); row.inReview {
			row.inReview, row.verdict = false, r.verdict
			d.setBackup(r.id, row, d.views[w.family].intern(r.ties))
		}
	}
	w.batch = nil
	d.generation++
}

func (w *backupWork) cached(key surveyKey) *spf.Survey {
	if key == w.last {
		return w.lastSeen
	}
	return w.surveys[key]
}

func (d *Decider) survey(key surveyKey) *spf.Survey {
	w := &d.backups
	w.last, w.lastSeen = key, key.tree.Survey(key.neighbor)
	d.history.neighborTrees++
	if w.surveys == nil {
		w.surveys = map[surveyKey]*spf.Survey{}
	}
	if (len(w.surveys)+1)*len(d.nodes) <= maxSurveyedNodes {
		w.surveys[key] = w.lastSeen
	}
	return w.lastSeen
}
