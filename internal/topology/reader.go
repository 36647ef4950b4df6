package topology

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/bgpspf/bgpspf/internal/text"
)

// A reader walks JSON of valid syntax, and knows the line of what it last read.
type reader struct {
	name    string
	data    []byte
	decoder *json.Decoder
}

func newReader(name string, data []byte) *reader {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	return &reader{name, data, decoder}
}

// offset is that of the last byte that was read.
func (r *reader) offset() int { return int(r.decoder.InputOffset()) - 1 }

func (r *reader) errorAt(offset int, format string, args ...any) error {
	return fmt.Errorf("%s:%d: %w", r.name, text.Line(r.data, offset), fmt.Errorf(format, args...))
}

func (r *reader) errorf(format string, args ...any) error {
	return r.errorAt(r.offset(), format, args...)
}

// A field reads the value of one key, whose name it is given for its messages.
type field struct {
	key  string
	read func(key string) error
}

// object reads an object and returns where it starts. An open one may have keys
// of its own, unless they look like misspellings.
func (r *reader) object(what string, open bool, fields ...field) (start int, err error) {
	if token, err := r.decoder.Token(); err != nil || token != json.Delim('{') {
		return 0, r.errorf("%s must be an object in { }", what)
	}
	start = r.offset()
	var seen uint64
	for r.decoder.More() {
		token, err := r.decoder.Token()
		if err != nil {
			return 0, r.errorf("%w", err)
		}
		key, _ := token.(string)
		switch i := slices.IndexFunc(fields, func(f field) bool { return f.key == key }); {
		case i < 0:
			err = r.unknownKey(what, key, open, fields)
		case seen&(1<<i) != 0:
			err = r.errorf("%s has %q twice; remove one", what, key)
		default:
			seen |= 1 << i
			err = fields[i].read(key)
		}
		if err != nil {
			return 0, err
		}
	}
	_, err = r.decoder.Token()
	return start, err
}

func (r *reader) unknownKey(what, key string, open bool, fields []field) error {
	known := make([]string, len(fields))
	for i, f := range fields {
		known[i] = f.key
	}
	fix := text.DidYouMean(key, known)
	if fix == "" {
		if open || key == "comment" {
			return r.skip(key)
		}
		fix = "; the keys are " + strings.Join(known, ", ")
	}
	return r.errorf("unknown key %s in %s%s", text.Quote(key), what, fix)
}

func (r *reader) skip(string) error { return r.decoder.Decode(new(json.RawMessage)) }

// list calls item for each of at most limit elements. It takes null as empty.
func (r *reader) list(limit int, item func() error) func(string) error {
	return func(key string) error {
		token, err := r.decoder.Token()
		if err == nil && token == nil {
			return nil
		}
		if token != json.Delim('[') {
			return r.errorf("%q must be a list in [ ]", key)
		}
		for n := 0; r.decoder.More(); n++ {
			if n == limit {
				return r.errorf("%q has more than the limit of %d entries", key, limit)
			}
			if err := item(); err != nil {
				return err
			}
		}
		_, err = r.decoder.Token()
		return err
	}
}

// scalar reads a string or a number, as text. Exporters mix up the two.
func (r *reader) scalar(key string) (string, error) {
	token, _ := r.decoder.Token()
	switch value := token.(type) {
	case string:
		return strings.TrimSpace(value), nil
	case json.Number:
		return value.String(), nil
	}
	return "", r.errorf("%q must be a string or a number", key)
}

// into returns a reader of a scalar that parse must accept.
func into[T any](r *reader, target *T, parse func(string) (T, error)) func(string) error {
	return func(key string) error {
		s, err := r.scalar(key)
		if err != nil {
			return err
		}
		if *target, err = parse(s); err != nil {
			return r.errorf("%s: %w", key, err)
		}
		return nil
	}
}

func (r *reader) boolean(target *bool) func(string) error {
	return func(key string) error {
		token, _ := r.decoder.Token()
		value, ok := token.(bool)
		if !ok {
			return r.errorf("%q must be true or false", key)
		}
		*target = value
		return nil
	}
}

// parseWhole also takes 10.0, but not 1.000, which may be a thousand.
func parseWhole(s string) (uint32, error) {
	n, err := strconv.ParseFloat(s, 64)
	if err != nil || n < 0 || n > math.MaxUint32 || n != math.Trunc(n) || strings.HasSuffix(s, ".000") {
		return 0, fmt.Errorf("%s is not a whole number from 0 to 4294967295, without separators", text.Quote(s))
	}
	return uint32(n), nil
}
