// Package logging sets up the daemon's logger. Lines go through a bounded
// queue and one goroutine, so a log reader that stalls never stalls routing;
// lines that do not fit are dropped, and their number is logged.
package logging

import (
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/internal/config"
)

const (
	queuedLines     = 4096
	flushWait       = time.Second
	timestampFormat = "2006-01-02T15:04:05.000Z07:00"
)

// New returns a logger, and a function that writes what is queued and ends it.
func New(out io.Writer, settings config.Log) (log *logrus.Logger, flush func()) {
	q := &queue{lines: make(chan []byte, queuedLines), closing: make(chan struct{})}
	log = logrus.New()
	log.SetOutput(q)
	Configure(log, settings)

	done := make(chan struct{})
	go func() {
		defer close(done)
		q.drain(out, log)
	}()
	return log, func() {
		close(q.closing)
		select {
		case <-done:
		case <-time.After(flushWait):
		}
	}
}

// Configure sets a logger's level and format.
func Configure(log *logrus.Logger, settings config.Log) {
	if level, err := logrus.ParseLevel(settings.Level); err == nil {
		log.SetLevel(level)
	}
	if settings.Format == "json" {
		log.SetFormatter(&logrus.JSONFormatter{TimestampFormat: timestampFormat})
	} else {
		log.SetFormatter(&logrus.TextFormatter{FullTimestamp: true, TimestampFormat: timestampFormat, DisableColors: true})
	}
}

type queue struct {
	lines   chan []byte
	closing chan struct{}
	dropped atomic.Uint64
}

func (q *queue) Write(line []byte) (int, error) {
	select {
	case q.lines <- slices.Clone(line):
	default:
		q.dropped.Add(1)
	}
	return len(line), nil
}

func (q *queue) drain(out io.Writer, log logrus.FieldLogger) {
	for {
		if len(q.lines) == 0 {
			if dropped := q.dropped.Swap(0); dropped > 0 {
				log.WithField("lines", dropped).Error("log lines were dropped because nothing read them in time")
			}
		}
		select {
		case line := <-q.lines:
			_, _ = out.Write(line) // there is nowhere to report this
		case <-q.closing:
			if len(q.lines) == 0 {
				return
			}
		}
	}
}
