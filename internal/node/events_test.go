package node

import (
	"errors"
	"io"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/internal/lsdb"
)

func TestNoticesAreRateLimitedByKind(t *testing.T) {
	n := &Node{log: logrus.New()}
	n.log.SetOutput(io.Discard)
	n.Observe(Observer{})
	started := time.Now()
	for range 500 {
		n.reportNotice(lsdb.Notice{Kind: lsdb.Malformed, Err: errors.New("bad")})
	}
	if got, most := len(n.Events()), noticeBurst+1+int(time.Since(started).Seconds()); got < noticeBurst || got > most {
		t.Fatalf("%d notices were logged, want %d to %d", got, noticeBurst, most)
	}

	n.reportNotice(lsdb.Notice{Kind: lsdb.OverLimit, Err: errors.New("full")})
	if events := n.Events(); events[len(events)-1].Text != "full" {
		t.Fatal("one kind of notice silenced another")
	}
}
