// Package daemon runs a node as a process: its log, its API, signals, and the
// service manager's notifications and watchdog. It starts one goroutine, which
// hands spare memory back to the system until the node is done.
package daemon

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"runtime"
	"runtime/debug"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"
	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/logging"
	"github.com/bgpspf/bgpspf/internal/node"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/server"
)

// gcPercent is low because the large tables hold no pointers: collecting is
// cheap, and headroom is what would cost.
const gcPercent = 25

// Run serves until a signal or the API stops the node.
func Run(load node.Loader, logTo io.Writer) error {
	// Before anything starts, so that an early signal is not fatal.
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP)
	defer signal.Stop(signals)
	// A log reader that has gone must not take the routes with it.
	signal.Ignore(syscall.SIGPIPE)
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
	}

	load = withMemoryBudget(load)
	c, warnings, err := load()
	if err != nil {
		return err
	}
	log, flush := logging.New(logTo, c.Log)
	defer flush()
	logWarnings(log, warnings)
	log.WithField("database-bytes", c.Limits.DatabaseBytes).Info("the database's memory is limited")

	for {
		n, err := node.Start(c, load, log)
		if err != nil {
			return err
		}
		if err := run(n, signals, log); !errors.Is(err, errYielded) {
			return err
		}
		c = n.Config()
	}
}

// errYielded ends a node that is to start again under a new identity.
var errYielded = errors.New("the node has given up its identity")

func run(n *node.Node, signals <-chan os.Signal, log *logrus.Logger) error {
	api, err := server.Start(n, log)
	if err != nil {
		return errors.Join(err, n.Pause())
	}
	defer api.Close()
	notify(log, systemd.SdNotifyReady)
	return serve(n, signals, log)
}

func serve(n *node.Node, signals <-chan os.Signal, log logrus.FieldLogger) error {
	var watchdog <-chan time.Time
	if interval, err := systemd.SdWatchdogEnabled(false); err == nil && interval > 0 {
		watchdog = time.Tick(interval / 3)
	}
	go (&trimmer{collect: runtime.GC, trim: debug.FreeOSMemory}).run(n.Done(), time.Tick(trimInterval), n.Changed)
	outranked := n.Outranked()
	for {
		select {
		case <-n.Done():
			return nil
		case <-outranked:
			err := n.Yield()
			if err == nil {
				return errYielded
			}
			log.WithError(err).Error("keeping an identity that another node uses")
			outranked = nil
		case <-watchdog:
			// These return only if flooding and SPF are not stuck.
			n.ReadRouter(func(*router.Router) {})
			n.ReadDecision(func(*decision.Decider) {})
			notify(log, systemd.SdNotifyWatchdog)
		case received := <-signals:
			if received == syscall.SIGHUP {
				// The node logs the outcome.
				_, warnings, _ := n.Reload()
				logWarnings(log, warnings)
				continue
			}
			notify(log, systemd.SdNotifyStopping)
			if received == syscall.SIGTERM && n.Config().BGP.GraceTime > 0 {
				return n.Pause()
			}
			// A second signal cuts the drain short.
			ctx, cancel := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
			err := n.Stop(ctx)
			cancel()
			return err
		}
	}
}

func logWarnings(log logrus.FieldLogger, warnings []string) {
	for _, warning := range warnings {
		log.Warn(warning)
	}
}

func notify(log logrus.FieldLogger, state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		log.WithError(err).Warn("cannot notify the service manager")
	}
}
