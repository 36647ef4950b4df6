package logging

import (
	"bufio"
	"encoding/json"
	"io"
	"testing"

	"github.com/bgpspf/bgpspf/internal/config"
)

func TestAStalledReaderCostsLinesNotTime(t *testing.T) {
	reader, writer := io.Pipe()
	log, flush := New(writer, config.Log{Level: "info", Format: "json"})
	defer flush()
	const logged = 3 * queuedLines
	for range logged {
		log.Info("line")
	}

	seen := 0
	for lines := bufio.NewScanner(reader); lines.Scan(); seen++ {
		var entry struct{ Lines int }
		if err := json.Unmarshal(lines.Bytes(), &entry); err != nil {
			t.Fatal(err)
		}
		if entry.Lines != 0 {
			if seen+entry.Lines != logged {
				t.Fatalf("%d lines written and %d reported dropped, of %d", seen, entry.Lines, logged)
			}
			return
		}
	}
}
