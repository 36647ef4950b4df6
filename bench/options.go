package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/bgpspf/bgpspf/bench/internal/generator"
	"github.com/bgpspf/bgpspf/bench/internal/kernel"
)

type size struct{ routes, nodes int }

type options struct {
	parts        []string
	docs, binary string
	limit        time.Duration

	contenders           []string
	perLeaf              []int
	spines, leaves, runs int

	sizes           []size
	roles, families []string
	scaleRuns       int
	compat          bool
	idleTime        time.Duration

	width, clients, reflectorRoutes int
}

func parseOptions(args []string, usage io.Writer) (options, error) {
	o := options{perLeaf: []int{1250, 12_500}, sizes: []size{{250_000, 5000}, {500_000, 7500}, {1_000_000, 10_000}}}
	for _, p := range parts {
		o.parts = append(o.parts, p.name)
	}
	for _, c := range contenders {
		o.contenders = append(o.contenders, c.name)
	}
	o.roles, o.families = []string{leafRole, spineRole}, []string{string(kernel.IPv4), string(kernel.IPv6)}

	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	flags.SetOutput(usage)
	choice := func(list *[]string, name, part string) {
		known := *list
		listFlag(flags, list, name, part+"some of "+strings.Join(known, ","), func(item string) (string, error) {
			if !slices.Contains(known, item) {
				return "", fmt.Errorf("%q is none of %s", item, strings.Join(known, ", "))
			}
			return item, nil
		})
	}
	count := func(value *int, name string, initial, least, most int, help string) {
		*value = initial
		flags.Func(name, fmt.Sprintf("%s (default %d)", help, initial), func(text string) (err error) {
			*value, err = parseCount(text, least, most)
			return err
		})
	}
	choice(&o.parts, "parts", "")
	flags.StringVar(&o.docs, "docs", "docs", "the `directory` of performance.md, .json and .svg; empty writes nothing")
	flags.StringVar(&o.binary, "binary", "", "the bgpspf `program` (default: built from this checkout)")
	flags.DurationVar(&o.limit, "limit", time.Minute, "the longest wait for a kernel")

	choice(&o.contenders, "contenders", "peers: ")
	listFlag(flags, &o.perLeaf, "per-leaf", "peers: prefixes of each leaf (default 1250,12500)", func(item string) (int, error) {
		return parseCount(item, 1, 100_000)
	})
	count(&o.spines, "spines", 4, 2, 32, "peers: spines")
	count(&o.leaves, "leaves", 8, 2, 32, "peers: leaves")
	count(&o.runs, "runs", 5, 1, 100, "peers: runs of each measurement")

	listFlag(flags, &o.sizes, "sizes", "scale: ROUTES:NODES, the largest last (default 250000:5000,500000:7500,1000000:10000)", parseSize)
	choice(&o.roles, "roles", "scale: ")
	choice(&o.families, "families", "scale: ")
	count(&o.scaleRuns, "scale-runs", 15, 1, 50, "scale: runs of each IPv4 failure at the largest size")
	flags.BoolVar(&o.compat, "compat", true, "scale: load IPv4 again with nexthop_compat_mode=1")
	flags.DurationVar(&o.idleTime, "idle", 5*time.Second, "scale: the length of each window in which an idle daemon is watched, and the wait before its memory is read")

	count(&o.width, "width", 256, 2, 512, "ecmp: links")
	count(&o.clients, "clients", 500, firstClients, 4000, "reflector: clients")
	count(&o.reflectorRoutes, "reflector-routes", 250_000, 5000, kernel.MaxPrefixes, "reflector: routes")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if flags.NArg() > 0 {
		return o, fmt.Errorf("unexpected argument %q; to choose parts, use -parts", flags.Arg(0))
	}
	return o, nil
}

// listFlag defines a flag whose items are separated by commas.
func listFlag[T any](flags *flag.FlagSet, list *[]T, name, help string, parse func(string) (T, error)) {
	flags.Func(name, help, func(text string) error {
		*list = nil
		for item := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
			value, err := parse(strings.TrimSpace(item))
			if err != nil {
				return err
			}
			*list = append(*list, value)
		}
		return nil
	})
}

func parseCount(text string, least, most int) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < least || n > most {
		return 0, fmt.Errorf("%q is not a number from %d to %d", text, least, most)
	}
	return n, nil
}

func parseSize(text string) (s size, err error) {
	routes, nodes, found := strings.Cut(text, ":")
	if !found {
		return s, errors.New("write a size as ROUTES:NODES")
	}
	if s.nodes, err = parseCount(nodes, 1, 50_000); err != nil {
		return s, err
	}
	shape := generator.Shape(s.nodes)
	s.routes, err = parseCount(routes, shape.Top(shape.Spines, 0), kernel.MaxPrefixes-prefixChanges)
	return s, err
}
