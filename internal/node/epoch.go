package node

import (
	"context"
	"sync"
	"time"
)

const epochRetry = time.Second

// epochState follows sequence numbers that leave the epoch of the start, by
// counting or by outbidding a received one.
type epochState struct {
	mu      sync.Mutex
	highest uint32
	failed  signal
}

// storeEpoch puts a sequence number's epoch on the disk, and must return before
// that number is sent. If the disk refuses, flooding goes on all the same.
func (n *Node) storeEpoch(sequence uint64) {
	n.epoch.mu.Lock()
	defer n.epoch.mu.Unlock()
	epoch := uint32(sequence >> 32)
	if epoch <= max(n.epoch.highest, n.self.Epoch) {
		return
	}
	n.epoch.highest = epoch
	if err := n.store.RaiseEpoch(epoch); err != nil {
		n.log.WithError(err).Error("cannot store the sequence epoch; trying again every second")
		n.epoch.failed.raise()
	}
}

// retryEpoch repeats a write that failed, for the last time as the node stops.
func (n *Node) retryEpoch(ctx context.Context) {
	for wait(ctx, n.epoch.failed) {
		select {
		case <-ctx.Done():
		case <-time.After(epochRetry):
		}
		n.epoch.mu.Lock()
		err := n.store.RaiseEpoch(n.epoch.highest)
		n.epoch.mu.Unlock()
		if err == nil {
			n.log.Info("the sequence epoch is stored")
		} else if ctx.Err() == nil {
			n.epoch.failed.raise()
		}
	}
}
