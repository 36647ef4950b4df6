package speaker

import (
	"fmt"
	"strings"

	gobgplog "github.com/osrg/gobgp/v3/pkg/log"
	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/internal/text"
)

// gobgpLogger is the logger that GoBGP is given. Its debug messages are how
// we follow its state machines.
type gobgpLogger struct{ *gobgp }

func keyOf(fields gobgplog.Fields) string {
	key, _ := fields["Key"].(string)
	return key
}

func (l gobgpLogger) Debug(message string, fields gobgplog.Fields) {
	if state, ok := stateChange(message, fields); ok {
		if o := l.observer(keyOf(fields)); o != nil {
			if fsm, found := l.private.fsm(keyOf(fields)); found {
				o.stateChanged(fsm, state)
			}
		}
	} else if disabled, ok := adminChange(message, fields); ok {
		if o := l.observer(keyOf(fields)); o != nil {
			o.setDisabled(disabled)
		}
	}
}

// Info drops what concerns our peers, whose lives we log ourselves.
func (l gobgpLogger) Info(message string, fields gobgplog.Fields) {
	if strings.HasPrefix(message, "Peer ") && l.observer(keyOf(fields)) == nil {
		l.entry(fields).Info(message)
	}
}

func (l gobgpLogger) Warn(message string, fields gobgplog.Fields) {
	switch message {
	case "sent notification", "received notification", "hold timer expired", "failed to send", "cannot set TTL for peer", "Closed an accepted connection":
		if l.observer(keyOf(fields)) != nil {
			return
		}
	}
	l.entry(fields).Warn(message)
}

func (l gobgpLogger) Error(message string, fields gobgplog.Fields) { l.entry(fields).Error(message) }

// Fatal does not exit. GoBGP calls it for a configuration that it cannot
// apply, and startGoBGP returns that as an error.
func (l gobgpLogger) Fatal(message string, fields gobgplog.Fields) {
	l.entry(fields).Error(message)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.fatal == nil {
		l.fatal = fmt.Errorf("%s: %v", message, fields["Error"])
	}
}

func (l gobgpLogger) Panic(message string, fields gobgplog.Fields) { l.entry(fields).Panic(message) }

func (gobgpLogger) SetLevel(gobgplog.LogLevel)  {}
func (gobgpLogger) GetLevel() gobgplog.LogLevel { return gobgplog.InfoLevel }

func (l gobgpLogger) entry(fields gobgplog.Fields) *logrus.Entry {
	kept := logrus.Fields{"from": "gobgp"}
	for name, value := range fields {
		if name != gobgplog.FieldFacility {
			kept[strings.ToLower(name)] = text.Clean(fmt.Sprint(value))
		}
	}
	return l.log.WithFields(kept)
}
