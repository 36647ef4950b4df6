package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/lab/session"
	"github.com/bgpspf/bgpspf/internal/text"
)

func labCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "lab",
		Short: "Run fabrics of real daemons in network namespaces",
		Long: `Run fabrics of real daemons in network namespaces. A lab needs no other program,
and no root where user namespaces are allowed. It does not touch this machine's
network, and leaves nothing behind.`,
		Example: `  bgpspf lab demo
  bgpspf lab up --spines 4 --leaves 8
  bgpspf lab exec leaf1 -- bgpspf show routes
  bgpspf lab fail leaf1:spine1
  bgpspf lab down`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(labDemoCommand(), labUpCommand(), labStatusCommand(), labExecCommand(), labLogsCommand(),
		labFailCommand(), labRestoreCommand(), labDownCommand(), labLossCommand(), labInsideCommand())
	return cmd
}

func addLabName(cmd *cobra.Command) *session.Lab {
	name := new(session.Lab)
	cmd.Flags().StringVar((*string)(name), "name", "default", "the lab's `name`, to run several at once")
	return name
}

func untilInterrupted(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	return signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
}

// passStatus ends the program with the status of one that it ran.
func passStatus(status int, err error) error {
	if err == nil && status != 0 {
		return exitError(status)
	}
	return err
}

func labDemoCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "demo",
		Short:   "Build a fabric, break it, report, and remove it",
		Example: "  bgpspf lab demo",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := untilInterrupted(cmd)
			defer stop()
			return passStatus(session.Demo(ctx))
		},
	}
}

func labInsideCommand() *cobra.Command {
	return &cobra.Command{
		Use:    "inside ROLE",
		Hidden: true,
		Args:   cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, stop := untilInterrupted(cmd)
			defer stop()
			return session.Inside(ctx, args[0])
		},
	}
}

func labStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "List the lab's nodes and cut links, and check every kernel",
		Example: "  bgpspf lab status\n  bgpspf lab status --json",
		Args:    cobra.NoArgs,
	}
	name := addLabName(cmd)
	asJSON := cmd.Flags().Bool("json", false, "print JSON, with every link")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		status, err := name.Status()
		if err != nil {
			return err
		}
		return printLabStatus(cmd.OutOrStdout(), status, *asJSON)
	}
	return cmd
}

func printLabStatus(out io.Writer, status session.Status, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(out).Encode(status)
	}
	return status.Print(out)
}

func labExecCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "exec NODE [-- COMMAND...]",
		Short: "Run a command, or a shell, inside a node",
		Long: `Run a command, or a shell, inside a node's network namespace, and exit with its
status. There "bgpspf" and "gobgp" reach the node's daemon with no flags, and
$BGPSPF_LAB_CONFIG is its configuration file.`,
		Example: `  bgpspf lab exec leaf1 -- bgpspf show routes
  bgpspf lab exec leaf1 -- gobgp neighbor
  bgpspf lab exec spine1`,
		Args: cobra.MinimumNArgs(1),
	}
	name := addLabName(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		command := args[1:]
		if len(command) == 0 {
			command = []string{cmp.Or(os.Getenv("SHELL"), "/bin/sh")}
		}
		return passStatus(name.Exec(args[0], command))
	}
	return cmd
}

func labLogsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "logs NODE",
		Short:   "Print the log of a node's daemon",
		Example: "  bgpspf lab logs leaf1",
		Args:    cobra.ExactArgs(1),
	}
	name := addLabName(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		log, err := name.Log(args[0])
		for line := range strings.Lines(string(log)) {
			fmt.Fprintln(cmd.OutOrStdout(), text.Clean(strings.TrimSuffix(line, "\n")))
		}
		return err
	}
	return cmd
}

func labFailCommand() *cobra.Command {
	change := new(session.Change)
	cmd := labChangeCommand("Failed", change)
	cmd.Use = "fail NODE | NODE:NEIGHBOR"
	cmd.Short = "Fail a node or a link, and time the repair"
	cmd.Long = `Fail a node or a link, and time the repair by watching the kernels.

A failed link loses its carrier. A failed node loses its daemon, and its
neighbours lose carrier. With --silent, carrier stays and packets are dropped, so
that only BFD and hellos can tell. NODE:NEIGHBOR means every link between the two.`
	cmd.Example = `  bgpspf lab fail leaf1:spine1
  bgpspf lab fail leaf1:spine1 --silent
  bgpspf lab fail leaf1 --port spine1-2    # one of several parallel links
  bgpspf lab fail spine2`
	cmd.Flags().BoolVar(&change.Silent, "silent", false, "drop packets and leave carrier on")
	cmd.Flags().BoolVar(&change.OneWay, "one-way", false, "drop only the packets from NODE to NEIGHBOR")
	cmd.MarkFlagsMutuallyExclusive("silent", "one-way")
	return cmd
}

func labRestoreCommand() *cobra.Command {
	cmd := labChangeCommand("Restored", &session.Change{Restore: true})
	cmd.Use = "restore NODE | NODE:NEIGHBOR"
	cmd.Short = "Bring back a node or a link, and time the recovery"
	cmd.Example = "  bgpspf lab restore leaf1:spine1\n  bgpspf lab restore spine2"
	return cmd
}

func labChangeCommand(verb string, change *session.Change) *cobra.Command {
	cmd := &cobra.Command{Args: cobra.RangeArgs(1, 2)}
	name := addLabName(cmd)
	cmd.Flags().StringVar(&change.Port, "port", "", "only the link at this `port` of NODE")
	cmd.Flags().DurationVar(&change.Wait, "wait", 15*time.Second, "how long to wait for the kernels to follow; 0: not at all")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if cmd.Flags().Changed("port") && change.Port == "" {
			return errors.New("--port needs the name of a port")
		}
		change.Target = strings.Join(args, ":")
		outcome, err := name.Change(*change)
		if err != nil {
			return err
		}
		outcome.Print(cmd.OutOrStdout(), verb)
		return nil
	}
	return cmd
}

func labDownCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "down",
		Short:   "Remove the lab",
		Example: "  bgpspf lab down",
		Args:    cobra.NoArgs,
	}
	name := addLabName(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if err := name.Down(); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Removed the lab %q.\n", *name)
		return nil
	}
	return cmd
}
