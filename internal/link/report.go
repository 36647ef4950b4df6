package link

import (
	"strings"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/internal/port"
)

// problemDelay keeps the passing problems of a handshake out of the log, and
// bounds how often a port can write to it.
const problemDelay = 2 * time.Second

const lateCheckInterval = 10 * time.Second

// subject is a port, or one neighbour on it.
type subject struct{ port, neighbor string }

func (s subject) logger(log logrus.FieldLogger) logrus.FieldLogger {
	log = log.WithField("port", s.port)
	if s.neighbor != "" {
		log = log.WithField("neighbor", s.neighbor)
	}
	return log
}

type condition struct {
	usable, paused bool
	problem        string
}

func conditions(ports []port.Port) map[subject]condition {
	all := map[subject]condition{}
	for _, p := range ports {
		all[subject{port: p.Name}] = condition{problem: p.Problem}
		for _, n := range p.Neighbors {
			all[subject{p.Name, n.Name + " " + n.ID.String()}] = condition{n.Usable, n.Paused, n.Problem}
		}
		for _, s := range p.Statics {
			all[subject{p.Name, s.Address.String()}] = condition{usable: s.Alive, problem: s.Problem}
		}
	}
	return all
}

// report logs from a goroutine of its own, so that a blocked log delays no hello.
func (m *Manager) report(log logrus.FieldLogger) {
	var (
		last, lastReview map[subject]condition
		logged           = map[subject]string{}
		lateTimers       uint64
		review           <-chan time.Time
	)
	lateCheck := time.NewTicker(lateCheckInterval)
	defer lateCheck.Stop()
	for {
		select {
		case _, open := <-m.toReport:
			if !open {
				return
			}
			current := conditions(m.Ports())
			logTransitions(log, last, current)
			last = current
			if review == nil {
				review, lastReview = time.After(problemDelay), current
			}
		case <-review:
			review = nil
			if logProblems(log, lastReview, last, logged) {
				review, lastReview = time.After(problemDelay), last
			}
		case <-lateCheck.C:
			if counters := m.bfd.Counters(); counters.LateTimers != lateTimers {
				log.WithFields(logrus.Fields{"count": counters.LateTimers - lateTimers, "worst": counters.WorstLateness}).
					Warn("BFD timers ran late: the machine is overloaded")
				lateTimers = counters.LateTimers
			}
		}
	}
}

// logTransitions keeps ups and downs at debug level, since the router logs what it makes of them.
func logTransitions(log logrus.FieldLogger, before, after map[subject]condition) {
	for s, was := range before {
		if is, present := after[s]; was.usable && !is.usable {
			reason := is.problem
			if !present {
				reason = after[subject{port: s.port}].problem
			}
			if reason == "" || reason == noHelloHeard {
				reason = "the neighbor is gone"
			}
			s.logger(log).WithField("reason", reason).Debug("link down")
		}
	}
	for s, is := range after {
		switch was := before[s]; {
		case is.usable && !was.usable:
			s.logger(log).Debug("link up")
		case is.paused && !was.paused:
			s.logger(log).Info("neighbor is restarting")
		case is.usable && was.paused && !is.paused:
			s.logger(log).Info("neighbor is back")
		}
	}
}

// logProblems logs each problem once, if it has lasted since the last review.
// It reports whether one is too young to tell.
func logProblems(log logrus.FieldLogger, before, after map[subject]condition, logged map[subject]string) (young bool) {
	kind := func(c condition) string { // without a countdown
		text, _, _ := strings.Cut(c.problem, "; ")
		return text
	}
	for s, text := range logged {
		if kind(after[s]) != text {
			delete(logged, s)
		}
	}
	for s, is := range after {
		switch {
		case is.problem == "" || is.problem == noHelloHeard || is.paused || logged[s] != "":
		case kind(is) != kind(before[s]):
			young = true
		default:
			logged[s] = kind(is)
			s.logger(log).WithField("problem", is.problem).Warn("link has a problem")
		}
	}
	return young
}
