package lab

import (
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// dropRule selects arriving IP packets.
type dropRule struct {
	port   string     // empty: any but lo
	source netip.Addr // IPv4, on a port that has no IPv6; invalid: any
}

// filter is a node's nftables table, which exists only while it has rules.
type filter struct {
	// conn stays open because closing one waits for the kernel to free the old
	// rules, which would count as part of a repair.
	conn  *nftables.Conn
	rules []dropRule
}

// write replaces the table in one transaction.
func (f *filter) write(ns *namespace, rules []dropRule) (err error) {
	if slices.Equal(rules, f.rules) {
		return nil
	}
	if f.conn == nil {
		if f.conn, err = nftables.New(nftables.WithNetNSFd(int(ns.file.Fd())), nftables.AsLasting()); err != nil {
			return err
		}
	}
	table := &nftables.Table{Name: "lab", Family: nftables.TableFamilyINet}
	if len(f.rules) > 0 {
		f.conn.DelTable(table)
	}
	if len(rules) > 0 {
		f.conn.AddTable(table)
		chain := f.conn.AddChain(&nftables.Chain{
			Table: table, Name: "cuts", Type: nftables.ChainTypeFilter,
			Hooknum: nftables.ChainHookPrerouting, Priority: nftables.ChainPriorityRaw,
		})
		for _, rule := range rules {
			f.conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: rule.expressions()})
		}
	}
	if err := f.conn.Flush(); err != nil {
		return err
	}
	f.rules = rules
	return nil
}

func (f *filter) close() {
	if f.conn != nil {
		_ = f.conn.CloseLasting() // the namespace goes next
	}
}

func (r dropRule) expressions() []expr.Any {
	port := &expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: make([]byte, unix.IFNAMSIZ)}
	if r.port == "" {
		port.Op, r.port = expr.CmpOpNeq, "lo"
	}
	copy(port.Data, r.port)
	all := []expr.Any{&expr.Meta{Key: expr.MetaKeyIIFNAME, Register: 1}, port}
	if r.source.IsValid() {
		const sourceOffset = 12
		all = append(all,
			&expr.Payload{DestRegister: 1, Base: expr.PayloadBaseNetworkHeader, Offset: sourceOffset, Len: 4},
			&expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: r.source.AsSlice()})
	}
	return append(all, &expr.Verdict{Kind: expr.VerdictDrop})
}
