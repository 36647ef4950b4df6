package session

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
)

const demoTimeout = 2 * time.Minute

// Demo runs the demonstration, which prints for itself, and returns its exit
// status. Cancelling the context interrupts it.
func Demo(ctx context.Context) (int, error) { return runIsolated(ctx, roleDemo) }

// runIsolated runs a role to its end, with further environment variables.
func runIsolated(ctx context.Context, role string, environment ...string) (int, error) {
	// The parent-death signal follows the thread that started the child.
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	cmd, err := startIsolated(role, func(cmd *exec.Cmd) {
		cmd.Env = append(cmd.Env, environment...)
		cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
		cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	})
	if err != nil {
		return 0, err
	}
	defer context.AfterFunc(ctx, func() { _ = cmd.Process.Signal(syscall.SIGTERM) })()
	return exitStatus(cmd.Wait())
}

type demo struct {
	*lab.Fabric
	out    io.Writer
	leaves []*lab.Node
}

func runDemo(ctx context.Context, options lab.Options, out io.Writer) error {
	const spines, leaves = 2, 4
	spec := lab.Clos(spines, leaves)
	spec.Peering, spec.Reflectors, spec.OneAS = config.PeerReflectors, 2, true
	fmt.Fprintf(out, "Building %d spines and %d leaves with link-local addresses only,\n", spines, leaves)
	fmt.Fprintf(out, "peered through %d route reflectors on a management network.\n", spec.Reflectors)

	limited, cancel := context.WithTimeout(ctx, demoTimeout)
	defer cancel()
	fabric, err := lab.Build(limited, spec, options)
	if err == nil {
		err = demo{fabric, out, fabric.Switches()[spines:]}.run(limited)
		fabric.Close()
		fmt.Fprintln(out, "\nRemoved the fabric.")
	}
	if ctx.Err() != nil {
		return errors.New("interrupted")
	}
	return err
}

func (d demo) run(ctx context.Context) error {
	for _, step := range []func(context.Context) error{d.converge, d.showRoutes, d.ping, d.cut, d.ping} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (d demo) converge(ctx context.Context) error {
	start := time.Now()
	if err := d.StartDaemons(ctx); err != nil {
		return err
	}
	if err := d.WaitConverged(ctx); err != nil {
		return err
	}
	fmt.Fprintf(d.out, "Converged in %s: all %d daemons are ready, and each kernel holds the shortest paths.\n",
		FormatDuration(time.Since(start)), len(d.Nodes))
	return nil
}

func (d demo) showRoutes(ctx context.Context) error {
	routes, err := d.leaves[0].CLI(ctx, "show", "routes")
	if err != nil {
		return err
	}
	fmt.Fprintf(d.out, "\n%s$ bgpspf show routes\n%s\n", d.leaves[0].Name, routes)
	return nil
}

func (d demo) ping(ctx context.Context) error {
	replies, err := lab.PingAll(ctx, d.leaves...)
	if err != nil {
		return err
	}
	fmt.Fprintf(d.out, "Pinged between all leaves over IPv4 and IPv6: all %d pings were answered.\n", replies)
	return nil
}

func (d demo) cut(ctx context.Context) error {
	port, observer := d.leaves[0].Ports[0], d.leaves[1]
	fmt.Fprintln(d.out, "\nWaiting for the SPF back-off of the start to end.")
	if err := d.WaitQuiet(ctx); err != nil {
		return err
	}
	fmt.Fprintf(d.out, "Cutting the link between %s and %s.\n", port.Node.Name, port.Peer.Node.Name)
	before, err := describeRoute(observer, port.Node)
	if err != nil {
		return err
	}
	took, err := d.Measure(ctx, port.Cut)
	if err != nil {
		return err
	}
	after, err := describeRoute(observer, port.Node)
	if err != nil {
		return err
	}
	fmt.Fprintf(d.out, "Repaired in %s, from the cut until all %d kernels held the new shortest paths.\n",
		FormatDuration(took), len(d.Switches()))
	fmt.Fprintf(d.out, "%s reached %s via %s, and now via %s.\n", observer.Name, port.Node.Name, before, after)
	return nil
}

func describeRoute(from, to *lab.Node) (string, error) {
	routes, err := from.RoutesTo(to.Loopbacks()[0].Prefix)
	if err != nil {
		return "", err
	}
	if len(routes) == 0 {
		return "", fmt.Errorf("%s has no route to %s", from.Name, to.Name)
	}
	return strings.Join(routes[0].Via(), " and "), nil
}

// FormatDuration writes a measured time with no more digits than it deserves.
func FormatDuration(d time.Duration) string {
	if d < time.Second {
		return fmt.Sprintf("%.1f ms", d.Seconds()*1000)
	}
	return fmt.Sprintf("%.2f s", d.Seconds())
}
