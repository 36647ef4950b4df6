package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
)

const (
	pollInterval = 10 * time.Millisecond
	// Processes are at rest if they use less than restingShare of a core in restWindow.
	restWindow   = 50 * time.Millisecond
	restingShare = 0.25
)

// cpuTime returns what the processes have used so far, in all their threads.
func cpuTime(processes ...*lab.Process) (total time.Duration, err error) {
	for _, p := range processes {
		const schedulerClock = 2 // as clock_getcpuclockid(3) makes it
		var used unix.Timespec
		if err := unix.ClockGettime(int32(^p.PID()<<3|schedulerClock), &used); err != nil {
			return 0, fmt.Errorf("process %d has ended: %w", p.PID(), err)
		}
		total += time.Duration(used.Nano())
	}
	return total, nil
}

// coreShare returns how much of a core the processes use over the coming time.
func coreShare(ctx context.Context, window time.Duration, processes ...*lab.Process) (float64, error) {
	start := time.Now()
	before, err := cpuTime(processes...)
	if err != nil {
		return 0, err
	}
	if err := sleep(ctx, window); err != nil {
		return 0, err
	}
	after, err := cpuTime(processes...)
	return float64(after-before) / float64(time.Since(start)), err
}

func waitForRest(ctx context.Context, processes ...*lab.Process) error {
	for {
		if share, err := coreShare(ctx, restWindow, processes...); err != nil || share < restingShare {
			return err
		}
	}
}

// Fields of /proc/PID/status.
const (
	resident     = "VmRSS:"
	peakResident = "VmHWM:"
	fromFiles    = "RssFile:"
)

// memory sums a field over processes, in bytes.
func memory(field string, processes ...*lab.Process) (total int64, err error) {
	for _, p := range processes {
		status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
		if err != nil {
			return 0, err
		}
		_, rest, _ := strings.Cut(string(status), field)
		number, _, _ := strings.Cut(rest, "kB")
		kibibytes, err := strconv.ParseInt(strings.TrimSpace(number), 10, 64)
		if err != nil {
			return 0, fmt.Errorf("process %d has no %s", p.PID(), field)
		}
		total += kibibytes << 10
	}
	return total, nil
}

// footprint is the resident size of one node's processes. They share libraries,
// so of the pages from files only the largest count is taken.
func footprint(processes ...*lab.Process) (total int64, err error) {
	var largest int64
	for _, p := range processes {
		all, allErr := memory(resident, p)
		files, filesErr := memory(fromFiles, p)
		total, largest, err = total+all-files, max(largest, files), errors.Join(err, allErr, filesErr)
	}
	return total + largest, err
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// waitForStatus polls a daemon. No figure is ever timed by it.
func waitForStatus(ctx context.Context, n *lab.Node, what string, holds func(*api.Status) bool) (*api.Status, error) {
	for {
		reply, err := n.API().GetStatus(ctx, &api.GetStatusRequest{})
		if err == nil && holds(reply.GetStatus()) {
			return reply.GetStatus(), nil
		}
		if err := n.Crashed(); err != nil {
			return nil, err
		}
		if err := sleep(ctx, pollInterval); err != nil {
			return nil, fmt.Errorf("waiting until %s: %w; the log of %s ends:\n%s", what, err, n.Name, n.LogTail(10))
		}
	}
}

func statusOf(ctx context.Context, n *lab.Node) (*api.Status, error) {
	return waitForStatus(ctx, n, "it answers", func(*api.Status) bool { return true })
}
