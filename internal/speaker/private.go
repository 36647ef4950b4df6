package speaker

// This file holds every use of GoBGP's private parts. checkLayout and the
// probe in startGoBGP verify them when the daemon starts.

import (
	"fmt"
	"net"
	"reflect"
	"time"

	gobgpapi "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/config/oc"
	gobgplog "github.com/osrg/gobgp/v3/pkg/log"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/server"
)

// checkLayout verifies the fields that are used below, starting from the type
// of GoBGP's server.
func checkLayout(root reflect.Type) error {
	for _, field := range []struct {
		path []string
		want reflect.Type
	}{
		{[]string{"acceptCh"}, reflect.TypeFor[chan *net.TCPConn]()},
		{[]string{"apiServer", "bgpServer"}, reflect.TypeFor[*server.BgpServer]()},
		{[]string{"neighborMap", "fsm", "conn"}, reflect.TypeFor[net.Conn]()},
		{[]string{"neighborMap", "fsm", "connCh"}, reflect.TypeFor[chan net.Conn]()},
		{[]string{"neighborMap", "fsm", "idleHoldTime"}, reflect.TypeFor[float64]()},
		{[]string{"neighborMap", "fsm", "pConf"}, reflect.TypeFor[*oc.Neighbor]()},
	} {
		if got := typeAt(root, field.path); got != field.want {
			return fmt.Errorf("field %v is %v, not %v", field.path, got, field.want)
		}
	}
	if !typeAt(root, []string{"apiServer"}).Implements(reflect.TypeFor[gobgpapi.GobgpApiServer]()) {
		return fmt.Errorf("field apiServer is not the gRPC service")
	}
	return nil
}

func typeAt(t reflect.Type, path []string) reflect.Type {
	for _, name := range path {
		for t.Kind() == reflect.Pointer || t.Kind() == reflect.Map {
			t = t.Elem()
		}
		if t.Kind() != reflect.Struct {
			return nil
		}
		field, found := t.FieldByName(name)
		if !found {
			return nil
		}
		t = field.Type
	}
	return t
}

func fieldOf[T any](structure reflect.Value, name string) *T {
	return (*T)(structure.FieldByName(name).Addr().UnsafePointer())
}

// privateServer is a server.BgpServer.
type privateServer struct{ value reflect.Value }

func privateOf(s *server.BgpServer) privateServer { return privateServer{reflect.ValueOf(s).Elem()} }

// setAcceptQueue stands in for GoBGP's listeners. Call it before Serve.
func (s privateServer) setAcceptQueue(queue chan *net.TCPConn) {
	*fieldOf[chan *net.TCPConn](s.value, "acceptCh") = queue
}

// service returns the gRPC service, which GoBGP otherwise makes only together
// with a listener of its own.
func (s privateServer) service() gobgpapi.GobgpApiServer {
	service := reflect.New(s.value.FieldByName("apiServer").Type().Elem())
	*fieldOf[*server.BgpServer](service.Elem(), "bgpServer") = s.value.Addr().Interface().(*server.BgpServer)
	return service.Interface().(gobgpapi.GobgpApiServer)
}

// fsm returns the state machine of a peer. Call it on the Serve goroutine.
func (s privateServer) fsm(key string) (privateFSM, bool) {
	peer := s.value.FieldByName("neighborMap").MapIndex(reflect.ValueOf(key))
	if !peer.IsValid() {
		return privateFSM{}, false
	}
	return privateFSM{peer.Elem().FieldByName("fsm").Elem()}, true
}

// privateFSM is the state machine of one peer. All methods but offerConn need
// its lock, which GoBGP holds while it logs a change of state.
type privateFSM struct{ value reflect.Value }

// offerConn must not be called once the peer is deleted.
func (f privateFSM) offerConn(conn *net.TCPConn) bool {
	select {
	case *fieldOf[chan net.Conn](f.value, "connCh") <- conn:
		return true
	default:
		return false
	}
}

func (f privateFSM) replaceConn(old *net.TCPConn, replacement net.Conn) bool {
	conn := fieldOf[net.Conn](f.value, "conn")
	if *conn != net.Conn(old) {
		return false
	}
	*conn = replacement
	return true
}

func (f privateFSM) closeConn()    { _ = (*fieldOf[net.Conn](f.value, "conn")).Close() }
func (f privateFSM) skipIdleHold() { *fieldOf[float64](f.value, "idleHoldTime") = 0 }

func (f privateFSM) setHoldTime(hold time.Duration) {
	timers := &(*fieldOf[*oc.Neighbor](f.value, "pConf")).Timers.Config
	timers.HoldTime, timers.KeepaliveInterval = hold.Seconds(), hold.Seconds()/3
}

// stateChange recognises the debug message that GoBGP logs, on the Serve
// goroutine, as a peer changes state.
func stateChange(message string, fields gobgplog.Fields) (bgp.FSMState, bool) {
	if message == "state changed" {
		for state := bgp.BGP_FSM_IDLE; state <= bgp.BGP_FSM_ESTABLISHED; state++ {
			if fields["new"] == state.String() {
				return state, true
			}
		}
	}
	return 0, false
}

// adminChange recognises the one for a peer being disabled or enabled.
func adminChange(message string, fields gobgplog.Fields) (disabled, ok bool) {
	return fields["adminState"] != "adminStateUp", message == "admin state changed"
}
