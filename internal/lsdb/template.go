package lsdb

import (
	"encoding/binary"

	"github.com/bgpspf/bgpspf/bgpls"
)

// template is a BGP-LS attribute with its sequence number zeroed, so that the
// versions of many NLRI share it. Its key is the NLRI type, whether there is an
// attribute at all, and then its bytes.
type template struct {
	parsed      *bgpls.Attribute // nil if the UPDATE had none
	sequenceAt  int
	fingerprint uint64
}

const templateKeyHeader = 3

func (db *DB) template(id uint32) *template { return &db.templates.at(id).value }

func (db *DB) parsedTemplate(id uint32) *bgpls.Attribute {
	if id == 0 {
		return nil
	}
	return db.template(id).parsed
}

func (t *template) isDownNotice() bool {
	return t.parsed != nil && t.parsed.Status == bgpls.StatusUnreachable
}

// takeTemplate checks an attribute and returns a reference to its template.
func (db *DB) takeTemplate(kind bgpls.NLRIType, attribute []byte, present bool) (id uint32, sequence uint64, err error) {
	key := binary.BigEndian.AppendUint16(db.scratch.key[:0], uint16(kind))
	at := -1
	if present {
		key = append(append(key, 1), attribute...)
		if at = bgpls.SequenceOffset(attribute); at >= 0 {
			sequence = binary.BigEndian.Uint64(attribute[at:])
			binary.BigEndian.PutUint64(key[templateKeyHeader+at:], 0)
		}
	} else {
		key = append(key, 0)
	}
	db.scratch.key = key

	id, created := db.templates.take(key)
	if !created {
		return id, sequence, nil
	}
	t := db.template(id)
	t.sequenceAt = at
	if !present {
		return id, 0, nil
	}
	// The parsed form may point into its input, which must outlive the message.
	parsed, err := bgpls.ParseAttribute(kind, []byte(db.templates.at(id).key[templateKeyHeader:]))
	if err == nil {
		err = parsed.Check(kind)
	}
	if err != nil {
		db.templates.release(id)
		return 0, 0, err
	}
	db.templates.charge(id, parsedCost(attribute))
	t.parsed, t.fingerprint = &parsed, FingerprintOf(&parsed)
	return id, sequence, nil
}

// attributeOf returns a version's attribute, valid until the next call.
func (db *DB) attributeOf(v *version) (attribute []byte, present bool) {
	row := db.templates.at(v.template)
	db.scratch.attribute = append(db.scratch.attribute[:0], row.key[templateKeyHeader:]...)
	attribute = db.scratch.attribute
	if at := row.value.sequenceAt; at >= 0 {
		binary.BigEndian.PutUint64(attribute[at:], v.sequence)
	}
	return attribute, row.value.parsed != nil
}

// usableTemplate returns the template that SPF should know for an entry, or 0.
func (db *DB) usableTemplate(e *entry) uint32 {
	if e.copies == 0 || !e.complete {
		return 0
	}
	id := db.copies.At(e.copies).template
	parsed := db.template(id).parsed
	if parsed == nil || !parsed.HasMetric && db.headOf(e).kind != bgpls.NodeNLRI {
		return 0
	}
	return id
}
