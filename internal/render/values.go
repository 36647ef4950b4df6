package render

import (
	"bufio"
	"fmt"
	"io"
	"time"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/text"
)

// Values prints key-value data, one value a line.
func Values(w io.Writer, entries []*api.KeyValue) error {
	return table(w, "KEY|WRITER|TIER|SCOPE|STANDING|VALUE", entries, func(e *api.KeyValue) []string {
		tier := when(e.Controller, "controller") + when(e.Tier != nil, number(e.GetTier()))
		return []string{e.Key, name(e.Writer), tier, Word(e.Scope), Word(e.Standing), string(e.Value)}
	})
}

// ValueChanges prints one message of a watch of values, a change a line.
func ValueChanges(w io.Writer, message *api.WatchValuesResponse, now time.Time) error {
	if err := Watch(w, &api.WatchResponse{Phase: message.Phase}, now); err != nil {
		return err
	}
	out := bufio.NewWriter(w)
	for _, change := range message.Changes {
		e := change.GetEntry()
		line := fmt.Sprintf("set %s by %s: %s", e.GetKey(), name(e.GetWriter()), e.GetValue())
		if change.Removed {
			line = "removed " + e.GetKey()
		}
		fmt.Fprintln(out, now.Format("15:04:05.000"), text.Clean(line))
	}
	return out.Flush()
}
