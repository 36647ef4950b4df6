package topology

import (
	"bufio"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
	"strings"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	snapshotFormat = "bgpspf-snapshot"
	// Every release reads all earlier versions; testdata holds one of each.
	snapshotVersion = 1
)

func appendRecord(records, nlri, attribute []byte) []byte {
	for _, part := range [][]byte{nlri, attribute} {
		records = append(binary.AppendUvarint(records, uint64(len(part))), part...)
	}
	return records
}

func nextPart(records []byte) (part, rest []byte) {
	length, size := binary.Uvarint(records)
	return records[size:][:length], records[size:][length:]
}

// Write writes a snapshot of all that Add was given: JSON, one NLRI to a line.
func (m *Model) Write(w io.Writer) error {
	if m.DiscardBytes {
		return errors.New("only a topology that was made from NLRI can be saved as a snapshot")
	}
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, `{"format":%q,"version":%d,"as":%d,"router_id":"%v","taken":%q,"records":[`,
		snapshotFormat, snapshotVersion, m.Self.AS, m.Self.RouterID, m.Taken.UTC().Format(time.RFC3339Nano))
	separator := "\n"
	for rest := m.records; len(rest) > 0; separator = ",\n" {
		var nlri, attribute []byte
		nlri, rest = nextPart(rest)
		attribute, rest = nextPart(rest)
		fmt.Fprintf(out, `%s{"nlri":"%x","attribute":"%x"}`, separator, nlri, attribute)
	}
	fmt.Fprint(out, "\n]}\n")
	return out.Flush()
}

func readSnapshot(r *reader, version string) (*Model, error) {
	switch n, err := parseWhole(version); {
	case err != nil || n < 1:
		return nil, r.errorAt(0, `the snapshot's "version" is missing or damaged`)
	case n > snapshotVersion:
		return nil, r.errorAt(0, "the snapshot has version %d, and this release reads up to %d; use a newer bgpspf", n, snapshotVersion)
	}

	m := new(Model)
	var routerID netip.Addr
	_, err := r.object("the snapshot", true,
		field{"as", into(r, &m.Self.AS, parseWrittenAS)},
		field{"router_id", into(r, &routerID, text.ParseAddress)},
		field{"taken", into(r, &m.Taken, parseTime)},
		field{"records", r.list(math.MaxInt, func() error { return readRecord(r, m) })},
	)
	if err != nil {
		return nil, err
	}
	m.Self.RouterID = bgpls.RouterIDFrom(routerID)
	return m, nil
}

// parseWrittenAS takes 65001.0 for 65001: we write no dotted AS numbers, and
// tools that rewrite JSON add the point.
func parseWrittenAS(s string) (uint32, error) { return text.ParseAS(strings.TrimSuffix(s, ".0")) }

// parseTime also takes what other tools make of a time when they rewrite JSON.
func parseTime(s string) (time.Time, error) {
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700"} {
		if t, err := time.Parse(layout, strings.Replace(s, " ", "T", 1)); err == nil {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("%s is not a time such as 2026-01-02T03:04:05Z", text.Quote(s))
}

type hexBytes []byte

func (h *hexBytes) UnmarshalText(digits []byte) (err error) {
	*h, err = hex.AppendDecode(nil, digits)
	return err
}

func readRecord(r *reader, m *Model) error {
	var record struct{ NLRI, Attribute hexBytes }
	if err := r.decoder.Decode(&record); err != nil {
		return r.errorf(`a record must hold "nlri" and "attribute" in hexadecimal; the snapshot is damaged`)
	}
	if err := m.Add(record.NLRI, record.Attribute); err != nil {
		return r.errorf("%w", err)
	}
	return nil
}
