package fib

import (
	"maps"
	"slices"
)

// checkLabels compares the label routes, where there are or were any of ours.
func (u *audit) checkLabels() error {
	var inUse bool
	var protocol uint8
	u.locked(func() { inUse, protocol = u.labels.present && !u.holding, u.settings.Protocol })
	if !inUse || !hasMPLS() {
		return nil
	}
	installed, foreign, err := listLabels(u.auditor, protocol)
	if err != nil {
		return err
	}
	u.locked(func() { u.compareLabels(installed, foreign) })
	return nil
}

func (u *audit) compareLabels(installed map[uint32]hopSet, foreign map[uint32]bool) {
	labels := slices.AppendSeq(slices.Collect(maps.Keys(installed)), maps.Keys(u.labels.wanted))
	slices.Sort(labels)
	for _, label := range slices.Compact(labels) {
		want := u.labelHops(u.labels.wanted[label])
		have, exists := installed[label]
		var problem string
		switch {
		case have == want && exists != want.empty():
			continue
		case foreign[label]:
			problem = errLabelTaken.Error()
		case !exists:
			problem = "missing from the kernel"
		case want.empty():
			problem = "in the kernel, but not wanted"
		default:
			problem = "the kernel has other next hops"
		}
		if len(u.differences) < MaxDifferences {
			u.differences = append(u.differences, Difference{Label: label, Want: want.hops(), Have: have.hops(), Problem: problem})
		}
	}
}
