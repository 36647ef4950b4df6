package node

import (
	"time"

	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/state"
)

// SetValue announces a value until DeleteValue or a stop. It keeps data.
func (n *Node) SetValue(key string, data []byte, scope kv.Scope) error {
	return n.operate(func(now time.Time) error { return n.router.SetValue(now, key, data, scope) })
}

// DeleteValue undoes SetValue.
func (n *Node) DeleteValue(key string) error {
	return n.operate(func(now time.Time) error { return n.router.DeleteValue(now, key) })
}

func storedValues(values []kv.Value) (stored []state.Value) {
	for _, v := range values {
		stored = append(stored, state.Value{Key: v.Key, Data: v.Data, Scope: uint8(v.Scope), Level: uint8(v.Level)})
	}
	return stored
}

func restoredValues(stored []state.Value) (values []kv.Value) {
	for _, v := range stored {
		values = append(values, kv.Value{Key: v.Key, Data: v.Data, Scope: kv.Scope(v.Scope), Level: kv.Level(v.Level)})
	}
	return values
}
