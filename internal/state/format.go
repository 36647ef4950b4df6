package state

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
)

// formatVersion rises when an older release would do harm by ignoring a new
// field. Every release opens all earlier versions; testdata holds one of each.
const formatVersion = 1

const maxFileSize = 16 << 20

type envelope struct {
	Version int `json:"version"`
	// Checksum is the CRC-32 of State without white space. It catches damage
	// that leaves valid JSON, such as one changed digit of the epoch.
	Checksum string          `json:"checksum"`
	State    json.RawMessage `json:"state"`
}

var errNewer = errors.New("it was written by a newer release")

func checksum(compact []byte) string { return fmt.Sprintf("%08x", crc32.ChecksumIEEE(compact)) }

func encode(s State) ([]byte, error) {
	body, err := json.Marshal(s)
	if err != nil {
		return nil, err
	}
	data, err := json.MarshalIndent(envelope{formatVersion, checksum(body), body}, "", "  ")
	if len(data) >= maxFileSize {
		return nil, fmt.Errorf("the state is larger than the limit of %d bytes", maxFileSize)
	}
	return append(data, '\n'), err
}

func decode(data []byte) (State, error) {
	var file envelope
	err := json.Unmarshal(data, &file)
	if file.Version > formatVersion {
		return State{}, fmt.Errorf("%w (format %d; this one reads up to %d)", errNewer, file.Version, formatVersion)
	}
	if err != nil {
		return State{}, fmt.Errorf("it is damaged or cut short (%w)", err)
	}
	var body bytes.Buffer
	if file.Version < 1 || json.Compact(&body, file.State) != nil {
		return State{}, errors.New("it is not a bgpspf state file")
	}
	if checksum(body.Bytes()) != file.Checksum {
		return State{}, errors.New("it is damaged or was edited (the checksum is wrong)")
	}
	var s State
	if err := json.Unmarshal(body.Bytes(), &s); err != nil {
		return State{}, fmt.Errorf("it is damaged (%w)", err)
	}
	return s, nil
}
