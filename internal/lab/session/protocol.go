package session

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab"
)

// A client sends one byte, protocolVersion, with any descriptors attached; then
// a request in JSON; then, during exec, signal numbers. It gets one response.
const (
	protocolVersion = 1
	maxRequestBytes = 4 << 20
	maxClients      = 256
)

var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,39}$`)

// Plan is what Up builds.
type Plan struct {
	Name    string
	Spec    lab.Spec
	WebNode string        // the node that serves the web page; empty: none
	WebPort uint16        // on the host's loopback; 0: any free one
	Timeout time.Duration // for convergence
}

// Status describes a running lab.
type Status struct {
	Name    string `json:"name"`
	PID     int    `json:"pid"`
	WebURL  string `json:"web_url,omitempty"`
	WebNode string `json:"web_node,omitempty"`
	// Converged means that all daemons are ready and all kernels hold the shortest
	// paths of the lab as built; if not, Problem has the first difference.
	Converged bool         `json:"converged"`
	Problem   string       `json:"problem,omitempty"`
	Nodes     []NodeStatus `json:"nodes"`
	Links     []LinkStatus `json:"links"`
}

// NodeStatus describes a node.
type NodeStatus struct {
	Name       string     `json:"name"`
	State      string     `json:"state"` // ready, not ready, failed, crashed or stopped
	PID        int        `json:"pid,omitempty"`
	AS         uint32     `json:"as"`
	IPv4       netip.Addr `json:"ipv4,omitzero"`
	IPv6       netip.Addr `json:"ipv6,omitzero"`
	Management netip.Addr `json:"management,omitzero"`
	Routes     int        `json:"routes"` // prefixes in its kernel
}

// LinkStatus describes a link.
type LinkStatus struct {
	A     string        `json:"a"`
	APort string        `json:"a_port"`
	B     string        `json:"b"`
	BPort string        `json:"b_port"`
	State lab.LinkState `json:"state"`
}

// Change fails or restores a node or a link.
type Change struct {
	// Target is a node; or "A:B", where B is a neighbour of A, for every link to
	// it, or else a port of A.
	Target string
	Port   string // with a node as Target: the link at exactly this port

	Restore bool
	Silent  bool
	OneWay  bool
	Wait    time.Duration // for the kernels to follow; 0: do not wait
}

// Outcome is the result of a Change.
type Outcome struct {
	Targets []string      // what was changed, in words
	Took    time.Duration // until every kernel had followed; 0 if not seen
	Problem string        // the difference that was left when the wait ended
}

type command struct {
	Node     string
	Path     string // empty: the lab's own bgpspf
	Args     []string
	Env      []string
	Dir      string
	Terminal bool
}

type request struct {
	Status bool
	Down   bool
	Log    string
	Change *Change
	Exec   *command
}

type response struct {
	Error   string
	Status  Status
	Outcome Outcome
	Log     []byte
	Exit    int
}

func controlAddress(name string) (*net.UnixAddr, error) {
	if !validName.MatchString(name) {
		return nil, fmt.Errorf("the lab name %q must be 1 to 40 letters, digits, dots, dashes or underscores", name)
	}
	return &net.UnixAddr{Net: "unix", Name: fmt.Sprintf("@bgpspf-lab/%d/%s", os.Geteuid(), name)}, nil
}

// checkPeer stands in for the file permissions that an abstract socket lacks.
func checkPeer(conn *net.UnixConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var peer *unix.Ucred
	var optionErr error
	err = raw.Control(func(fd uintptr) { peer, optionErr = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err := errors.Join(err, optionErr); err != nil {
		return err
	}
	if int(peer.Uid) != os.Geteuid() {
		return errors.New("the lab's control socket belongs to another user")
	}
	return nil
}
