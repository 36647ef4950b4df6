package speaker

import (
	"bytes"
	"io"
	"testing"

	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func FuzzDottedAS(f *testing.F) {
	log := logrus.New()
	log.SetOutput(io.Discard)
	f.Add([]byte("peer-as = \"1.10\"\n- local-as: 3.0\n{\"as\": 64512.1}"))
	f.Fuzz(func(t *testing.T, data []byte) {
		testenv.LimitAllocation(t, len(data))
		plain, err := undotASNumbers("f", data, log)
		if err != nil {
			return
		}
		if newline := []byte("\n"); bytes.Count(plain, newline) != bytes.Count(data, newline) || !bytes.Contains(data, []byte(".")) && !bytes.Equal(plain, data) {
			t.Fatalf("%q became %q", data, plain)
		}
	})
}
