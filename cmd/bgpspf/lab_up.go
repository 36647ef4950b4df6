package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/lab/session"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/internal/topology"
)

// labUpFlags are the flags of "lab up".
type labUpFlags struct {
	stages, pods, spines, leaves, supers, parallel, reflectors int

	topology, peering    string
	oneAS, numbered, dad bool
	noWeb, json          bool
	plan                 session.Plan
}

func labUpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "up",
		Short: "Start a fabric and leave it running",
		Long: `Start a fabric, wait until it has converged, and leave it running until
"bgpspf lab down". It is a 3-stage or 5-stage Clos, or a copy of a topology file
or snapshot.`,
		Example: `  bgpspf lab up
  bgpspf lab up --spines 4 --leaves 8 --peering reflector --one-as
  bgpspf lab up --stages 5 --pods 3
  bgpspf lab up --parallel 2 --peering neighbor
  bgpspf lab up --topology fabric.json`,
		Args: cobra.NoArgs,
	}
	var up labUpFlags
	name, flags := addLabName(cmd), cmd.Flags()
	flags.IntVar(&up.stages, "stages", 3, "3, or 5 for pods under super-spines")
	flags.IntVar(&up.spines, "spines", 2, "spines, in each pod")
	flags.IntVar(&up.leaves, "leaves", 4, "leaves, in each pod")
	flags.IntVar(&up.pods, "pods", 2, "pods of a 5-stage fabric")
	flags.IntVar(&up.supers, "super-spines", 2, "super-spines above each spine of a 5-stage fabric")
	flags.StringVar(&up.topology, "topology", "", "build this topology `file` or snapshot, not a Clos")
	flags.IntVar(&up.parallel, "parallel", 1, "lay every link this many times")
	flags.StringVar(&up.peering, "peering", "", "a BGP session for each `link`, neighbor or reflector, or sparse (default link; reflector with --reflectors)")
	flags.IntVar(&up.reflectors, "reflectors", 0, "route reflectors on a management network (default 2 with --peering reflector)")
	flags.BoolVar(&up.oneAS, "one-as", false, "one AS for all nodes, not one each")
	flags.BoolVar(&up.numbered, "numbered", false, "give the links IPv4 and IPv6 subnets")
	flags.BoolVar(&up.dad, "dad", false, "turn IPv6 duplicate address detection on")
	flags.StringVar(&up.plan.WebNode, "web", "", "the `node` that serves the web page (default the first)")
	flags.Uint16Var(&up.plan.WebPort, "web-port", 0, "the page's `port` on 127.0.0.1 (default any free one)")
	flags.BoolVar(&up.noWeb, "no-web", false, "serve no web page")
	flags.DurationVar(&up.plan.Timeout, "timeout", 2*time.Minute, "give up if the fabric has not converged by then")
	flags.BoolVar(&up.json, "json", false, "print the status as JSON")
	for _, size := range []string{"stages", "spines", "leaves", "pods", "super-spines"} {
		cmd.MarkFlagsMutuallyExclusive("topology", size)
	}
	cmd.MarkFlagsMutuallyExclusive("no-web", "web")
	cmd.MarkFlagsMutuallyExclusive("no-web", "web-port")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if flags.Changed("pods") || flags.Changed("super-spines") {
			if flags.Changed("stages") && up.stages == 3 {
				return errors.New("--pods and --super-spines need --stages 5")
			} else if !flags.Changed("stages") {
				up.stages = 5
			}
		}
		up.plan.Name = string(*name)
		return up.run(cmd)
	}
	return cmd
}

func (up *labUpFlags) run(cmd *cobra.Command) (err error) {
	if up.plan.Spec, err = up.spec(cmd.ErrOrStderr()); err != nil {
		return err
	}
	nodes := up.plan.Spec.Nodes
	if !up.noWeb && up.plan.WebNode == "" {
		up.plan.WebNode = nodes[0].Name
	}
	ctx, stop := untilInterrupted(cmd)
	defer stop()
	status, err := session.Up(ctx, up.plan)
	if err != nil {
		return err
	}
	if err := printLabStatus(cmd.OutOrStdout(), status, up.json); err != nil || up.json {
		return err
	}
	named := ""
	if cmd.Flags().Changed("name") {
		named = " --name " + up.plan.Name
	}
	fmt.Fprintf(cmd.OutOrStdout(), "\nExplore it:  bgpspf lab exec%s %s -- bgpspf show routes\nRemove it:   bgpspf lab down%s\n",
		named, shellWord(nodes[len(nodes)-1].Name), named)
	return nil
}

// shellWord keeps a name from a file out of a command that may be pasted.
func shellWord(name string) string {
	if !lab.IsPlainName(name) {
		return "NODE"
	}
	return name
}

func (up *labUpFlags) spec(notes io.Writer) (lab.Spec, error) {
	for _, size := range []struct {
		flag  string
		value int
	}{{"spines", up.spines}, {"leaves", up.leaves}, {"pods", up.pods}, {"super-spines", up.supers}, {"parallel", up.parallel}} {
		if size.value < 1 || size.value > lab.MaxNodes {
			return lab.Spec{}, fmt.Errorf("--%s %d: it must be from 1 to %d", size.flag, size.value, lab.MaxNodes)
		}
	}
	spec, err := up.shape(notes)
	if err != nil {
		return spec, err
	}
	if links := len(spec.Links) * up.parallel; links > lab.MaxLinks {
		return spec, fmt.Errorf("%d links: a lab holds at most %d", links, lab.MaxLinks)
	}
	spec = spec.Parallel(up.parallel)
	for i := range spec.Links {
		spec.Links[i].Numbered = up.numbered
	}
	spec.Peering, spec.Reflectors, spec.OneAS, spec.DAD = config.Peering(up.peering), up.reflectors, up.oneAS, up.dad
	return spec, spec.Check()
}

func (up *labUpFlags) shape(notes io.Writer) (lab.Spec, error) {
	switch {
	case up.topology != "":
		model, err := topology.Load(up.topology)
		if err != nil {
			return lab.Spec{}, err
		}
		spec, remarks := lab.FromTopology(model)
		for _, remark := range remarks {
			fmt.Fprintln(notes, "note:", text.Clean(remark))
		}
		return spec, nil
	case up.stages == 3:
		return lab.Clos(up.spines, up.leaves), nil
	case up.stages != 5:
		return lab.Spec{}, fmt.Errorf("--stages %d: it must be 3 or 5", up.stages)
	}
	if nodes := up.pods*(up.spines+up.leaves) + up.spines*up.supers; nodes > lab.MaxNodes {
		return lab.Spec{}, fmt.Errorf("%d nodes: a lab holds at most %d", nodes, lab.MaxNodes)
	}
	return lab.FiveStageClos(up.pods, up.spines, up.leaves, up.supers), nil
}
