package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bench/internal/kernel"
)

const resultsVersion = 2

// Results are the raw figures. Times are in nanoseconds and sizes in bytes.
type Results struct {
	Version    int
	Machine    string
	SideBySide []ContenderResult
	Scale      []ScaleResult
	ECMP       *ECMPResult
	Reflector  *ReflectorResult
	Flooding   []FloodingResult
}

// ContenderResult is one routing suite on one fabric.
type ContenderResult struct {
	Name                        string
	Prefixes                    int
	ColdStart, LinkDown, LinkUp Timing
	LeafSizes                   Sizes
}

// ScaleResult is one daemon with one table.
type ScaleResult struct {
	Role                       string
	Family                     kernel.Family
	Routes, Nodes, NLRI, Ports int
	Tenth                      bool // it has a tenth of the routes, for comparison
	Compat                     bool // nexthop_compat_mode is 1
	Aborted                    bool `json:",omitzero"` // an error ended it, or the daemon beside it

	Kernel             kernel.Baseline // before the last cold load
	ColdLoad           Timing
	KernelLoad         Timing // the kernel alone, before each cold load
	BFDSessions, Flaps int
	Events             []EventResult

	Resident, ResidentAfter  int64         `json:",omitzero"` // after the load, and after all events
	PeakResident             int64         `json:",omitzero"`
	IdleShare                float64       `json:",omitzero"`
	Listed                   int           `json:",omitzero"`
	Listing                  time.Duration `json:",omitzero"`
	OnePrefix, OneWithdrawal Timing        `json:",omitzero"`
	PrefixDijkstras          int
}

// EventResult is a failure or a repair, with the routes that it alters.
type EventResult struct {
	Name                    string
	Added, Removed, Changed int
	Timing                  Timing
}

// ECMPResult counts the links that one route uses.
type ECMPResult struct{ Links, InSPF, InKernel, Carrying, Sent, Lost int }

// ReflectorResult is one reflector with many clients.
type ReflectorResult struct {
	Clients, Routes, NLRI        int
	LinkChange, WithStalled      Timing
	StalledMissed, StalledGrowth int64
	Resident, MemoryPerClient    int64
	OctetsPerClient              int64
	FeedPerClient                time.Duration
}

// FloodingResult is the traffic after one simulated failure.
type FloodingResult struct {
	Failure                              string
	OneAS                                bool
	Updates, NLRI, Sessions, MostRepeats int
}

// Run is one measured time.
type Run struct {
	Took    time.Duration
	GivenUp bool `json:",omitzero"` // it takes longer than that
}

func (r Run) String() string {
	if r.GivenUp {
		return "over " + formatDuration(r.Took)
	}
	return formatDuration(r.Took)
}

// Timing is all runs of one measurement.
type Timing []Run

// rank returns a run by its place among the sorted ones, or the zero Run.
func (t Timing) rank(place int) Run {
	if len(t) == 0 {
		return Run{}
	}
	r := slices.SortedFunc(slices.Values(t), func(a, b Run) int { return cmp.Compare(a.Took, b.Took) })[place]
	// A run that was given up sooner may really belong later.
	r.GivenUp = slices.ContainsFunc(t, func(other Run) bool { return other.GivenUp && other.Took <= r.Took })
	return r
}

func (t Timing) median() Run    { return t.rank(len(t) / 2) }
func (t Timing) worst() Run     { return t.rank(len(t) - 1) }
func (t Timing) finished() bool { return len(t) > 0 && !t.worst().GivenUp }

// String is the median, with the worst in brackets.
func (t Timing) String() string {
	switch len(t) {
	case 0:
		return notMeasured
	case 1:
		return t[0].String()
	}
	return fmt.Sprintf("%v (%v)", t.median(), t.worst())
}

// Sizes is all runs of one measurement of memory, in bytes.
type Sizes []int64

func (s Sizes) median() int64 { return slices.Sorted(slices.Values(s))[len(s)/2] }

// String is the median, with the worst in brackets.
func (s Sizes) String() string {
	switch len(s) {
	case 0:
		return notMeasured
	case 1:
		return formatBytes(s[0])
	}
	return fmt.Sprintf("%s (%s)", formatBytes(s.median()), formatBytes(slices.Max(s)))
}

// loadResults returns empty results if there is no such file.
func loadResults(path string) (*Results, error) {
	results := &Results{Version: resultsVersion}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return results, nil
	}
	if err == nil {
		err = json.Unmarshal(data, results)
	}
	if err == nil && results.Version != resultsVersion {
		err = fmt.Errorf("it has version %d, not %d", results.Version, resultsVersion)
	}
	if err != nil {
		return nil, fmt.Errorf("reading %s: %w", path, err)
	}
	return results, nil
}
