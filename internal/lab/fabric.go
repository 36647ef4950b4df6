package lab

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc"
)

// Options says where a fabric finds the daemon and keeps its files.
type Options struct {
	Binary string // the bgpspf program
	Dir    string // gets a directory per node; the caller removes it
}

// Fabric is a running lab.
type Fabric struct {
	Nodes []*Node // in the order of the spec, then the reflectors

	spec       Spec
	binary     string
	byName     map[string]*Node
	management *namespace

	streamPorts atomic.Uint32
	cablesLaid  int

	mu        sync.Mutex // guards the unexported state of nodes and ports too
	processes map[*Process]struct{}
	closed    bool
}

// Node is one network namespace, usually with a daemon in it.
type Node struct {
	Name       string
	AS         uint32
	IPv4, IPv6 netip.Addr // on lo; IPv4 is also the router ID
	Management netip.Addr // invalid without a management network
	Reflector  bool
	External   bool
	Ports      []*Port
	Dir        string // holds its configuration, state and log

	fabric    *Fabric
	number    int
	namespace *namespace
	mgmtIndex int

	spec    NodeSpec
	fib     fibSettings
	daemon  *Process
	conn    *grpc.ClientConn
	failure failure
	blocked map[*Node]bool // on the management network
	filter  filter
	assumed assumptions
}

// Port is one end of a link.
type Port struct {
	Node       *Node
	Peer       *Port
	Name       string
	Index      int
	LinkLocal  netip.Addr
	IPv4, IPv6 netip.Prefix // valid on a numbered link

	link   LinkSpec
	mac    net.HardwareAddr
	metric uint32

	disabled      bool // set down, so that its peer loses carrier
	deaf          bool // drops all that arrives
	raised        bool // the kernel has it up
	unplugged     bool // its interface does not exist
	assumedMetric uint32
}

// String is "node:port".
func (p *Port) String() string { return p.Node.Name + ":" + p.Name }

// Start builds a fabric and starts its daemons. It does not wait for them.
func Start(ctx context.Context, spec Spec, options Options) (*Fabric, error) {
	f, err := Build(ctx, spec, options)
	if err != nil {
		return nil, err
	}
	if err := f.StartDaemons(ctx); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// Build makes the namespaces, links and configuration files, and starts nothing.
func Build(ctx context.Context, spec Spec, options Options) (*Fabric, error) {
	f, err := plan(spec, options)
	if err != nil {
		return nil, err
	}
	if err := f.build(ctx); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

// StartDaemons starts each daemon that is neither manual nor running,
// reflectors first.
func (f *Fabric) StartDaemons(ctx context.Context) error {
	for _, n := range append(f.Reflectors(), f.Switches()...) {
		if n.External || f.spec.Nodes[n.number-1].Manual || n.Running() {
			continue
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := n.Start(); err != nil {
			return err
		}
	}
	return nil
}

// plan names and numbers everything, without touching the system.
func plan(spec Spec, options Options) (*Fabric, error) {
	spec, err := spec.complete()
	if err != nil {
		return nil, err
	}
	f := &Fabric{spec: spec, binary: options.Binary, byName: map[string]*Node{}, processes: map[*Process]struct{}{}}
	switches := len(spec.Nodes) - spec.Reflectors
	loopbacks := newLoopbackPool(spec)
	for i, s := range spec.Nodes {
		n := &Node{
			Name: s.Name, AS: cmp.Or(s.AS, privateAS(i+1)), Reflector: s.reflector, External: s.External,
			Dir:    filepath.Join(options.Dir, directoryName(s.Name, i+1)),
			fabric: f, number: i + 1, spec: s, blocked: map[*Node]bool{}, assumed: assumptions{noTransit: s.NoTransit},
		}
		n.IPv4, n.IPv6 = loopbacks.next()
		if spec.OneAS {
			n.AS = cmp.Or(s.AS, firstAS)
		}
		if s.reflector {
			n.Management = reflectorAddress(n.number - switches)
		} else if s.Management || spec.Reflectors > 0 {
			n.Management = clientAddress(n.number)
		}
		f.Nodes = append(f.Nodes, n)
		f.byName[n.Name] = n
	}
	for i, link := range spec.Links {
		a, b := f.byName[link.A], f.byName[link.B]
		near, far := a.planPort(b, link, link.MetricAB), b.planPort(a, link, link.MetricBA)
		near.Peer, far.Peer = far, near
		a.Ports, b.Ports = append(a.Ports, near), append(b.Ports, far)
		if link.Numbered {
			near.IPv4, near.IPv6 = linkAddresses(i+1, 0)
			far.IPv4, far.IPv6 = linkAddresses(i+1, 1)
		}
	}
	return f, nil
}

func (n *Node) planPort(peer *Node, link LinkSpec, metric uint32) *Port {
	mac := hardwareAddress(n.number, len(n.Ports)+1)
	if n.fabric.spec.SameLinkLocal {
		mac = hardwareAddress(n.number, 1)
	}
	return &Port{Node: n, Name: n.nameForPortTo(peer), LinkLocal: linkLocal(mac), link: link, mac: mac, metric: max(metric, 1)}
}

// Close kills every process of the fabric and lets go of its namespaces.
func (f *Fabric) Close() {
	f.mu.Lock()
	wasClosed := f.closed
	f.closed = true
	var running []*Process
	for p := range f.processes {
		running = append(running, p)
	}
	f.mu.Unlock()
	if wasClosed {
		return
	}
	var killing sync.WaitGroup
	for _, p := range running {
		killing.Go(p.Kill)
	}
	killing.Wait()

	f.mu.Lock()
	defer f.mu.Unlock()
	for _, n := range f.Nodes {
		n.closeConn()
		n.filter.close()
		if n.namespace != nil {
			n.namespace.close()
		}
	}
	if f.management != nil {
		f.management.close()
	}
}

// Lookup finds a node by name.
func (f *Fabric) Lookup(name string) (*Node, bool) {
	n, ok := f.byName[name]
	return n, ok
}

// Node is Lookup for names written in a program. It panics if there is none.
func (f *Fabric) Node(name string) *Node {
	n, ok := f.byName[name]
	if !ok {
		panic(fmt.Sprintf("lab: no node %q", name))
	}
	return n
}

// Port returns the node's first port to the peer. It panics if there is none.
func (f *Fabric) Port(node, peer string) *Port {
	ports := f.Node(node).PortsTo(peer)
	if len(ports) == 0 {
		panic(fmt.Sprintf("lab: no link from %q to %q", node, peer))
	}
	return ports[0]
}

// Switches returns all nodes but the reflectors.
func (f *Fabric) Switches() []*Node {
	count := len(f.Nodes) - f.spec.Reflectors
	return f.Nodes[:count:count]
}

// Reflectors returns the nodes that Spec.Reflectors added.
func (f *Fabric) Reflectors() []*Node {
	return f.Nodes[len(f.Switches()):len(f.Nodes):len(f.Nodes)]
}

// Links returns the A end of every link.
func (f *Fabric) Links() []*Port {
	var ends []*Port
	for _, n := range f.Nodes {
		for _, p := range n.Ports {
			if p.link.A == n.Name {
				ends = append(ends, p)
			}
		}
	}
	return ends
}

// PortsTo returns the node's ports that lead to the named peer.
func (n *Node) PortsTo(peer string) []*Port {
	var ports []*Port
	for _, p := range n.Ports {
		if p.Peer.Node.Name == peer {
			ports = append(ports, p)
		}
	}
	return ports
}
