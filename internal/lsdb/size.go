package lsdb

import "encoding/binary"

// What things cost in the whole daemon, with SPF and the FIB, in bytes.
const (
	entryCost    = 210
	copyCost     = 24
	topologyCost = 600 // beside entryCost, as are the next two
	ownCost      = 250
	valueCost    = 400
	originCost   = 600
	pendingCost  = 150
	pooledCost   = 100 // beside the key
	templateCost = 180 // beside pooledCost
	// tlvCost is for each TLV beyond the usual few, which have fields of their own.
	tlvCost, usualTLVs = 80, 4
)

// size estimates the memory that the daemon needs for the database. It takes
// constant time.
func (db *DB) size() int {
	sessions := len(db.live) + len(db.closed)
	return db.entries.Len()*entryCost + db.copies.Len()*copyCost +
		db.entries.Len()*sessions/2 + // each has a few bits for each entry
		db.members.sets[topologyClass].Len()*topologyCost + db.values.Len()*valueCost +
		db.peer(ownPeer).copies.Len()*ownCost + len(db.origins)*originCost + len(db.own.pending)*pendingCost +
		db.heads.bytes + db.templates.bytes + db.paths.bytes + db.looseBytes
}

func (db *DB) isFull() bool { return db.size() >= db.settings.Bytes }

// parsedCost is what an attribute takes once it is parsed.
func parsedCost(attribute []byte) int {
	cost := templateCost + len(attribute)
	for tlvs := 1; len(attribute) >= 4; tlvs++ {
		attribute = attribute[min(len(attribute), 4+int(binary.BigEndian.Uint16(attribute[2:]))):]
		if tlvs > usualTLVs {
			cost += tlvCost
		}
	}
	return cost
}
