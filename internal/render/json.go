package render

import (
	"bufio"
	"encoding/hex"
	"encoding/json"
	"io"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/bgpspf/bgpspf/api"
)

// JSON writes a message as one line, with the field names of the .proto files.
//
// It departs from protobuf's own mapping, which quotes 64-bit numbers and varies
// its spacing on purpose. Here numbers are numbers, durations are seconds, bytes
// are hex, enums are short words, and every field outside a oneof is present.
func JSON(w io.Writer, message proto.Message) error {
	out := jsonWriter{bufio.NewWriter(w), map[*api.NextHop]string{}}
	out.message(message.ProtoReflect())
	out.put("\n")
	return out.buffer.Flush()
}

// maxKnownHops bounds what a jsonWriter remembers.
const maxKnownHops = 4096

type jsonWriter struct {
	buffer *bufio.Writer
	hops   map[*api.NextHop]string // a large table repeats few, and they are most of its bytes
}

// put leaves errors to Flush, which reports the first one.
func (w jsonWriter) put(s string) { _, _ = w.buffer.WriteString(s) }

func (w jsonWriter) quote(s string) {
	quoted, _ := json.Marshal(s) // a string cannot fail
	w.put(string(quoted))
}

func (w jsonWriter) message(m protoreflect.Message) {
	if !m.IsValid() {
		w.put("null")
		return
	}
	switch known := m.Interface().(type) {
	case *timestamppb.Timestamp:
		w.quote(known.AsTime().Format(time.RFC3339Nano))
		return
	case *durationpb.Duration:
		w.put(strconv.FormatFloat(float64(known.AsDuration())/float64(time.Second), 'f', -1, 64))
		return
	case *api.NextHop:
		w.put(w.hop(known))
		return
	}
	w.object(m)
}

func (w jsonWriter) hop(hop *api.NextHop) string {
	if w.hops[hop] == "" {
		if len(w.hops) == maxKnownHops {
			clear(w.hops)
		}
		var encoded strings.Builder
		inner := jsonWriter{buffer: bufio.NewWriterSize(&encoded, 256)}
		inner.object(hop.ProtoReflect())
		_ = inner.buffer.Flush() // a Builder cannot fail
		w.hops[hop] = encoded.String()
	}
	return w.hops[hop]
}

func (w jsonWriter) object(m protoreflect.Message) {
	w.put("{")
	separator := `"`
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		if field.ContainingOneof() != nil && !m.Has(field) {
			continue
		}
		w.put(separator)
		w.put(string(field.Name()))
		w.put(`":`)
		separator = `,"`
		if field.IsList() {
			w.list(field, m.Get(field).List())
		} else {
			w.value(field, m.Get(field))
		}
	}
	w.put("}")
}

func (w jsonWriter) list(field protoreflect.FieldDescriptor, list protoreflect.List) {
	w.put("[")
	for i := range list.Len() {
		if i > 0 {
			w.put(",")
		}
		w.value(field, list.Get(i))
	}
	w.put("]")
}

func (w jsonWriter) value(field protoreflect.FieldDescriptor, value protoreflect.Value) {
	switch field.Kind() {
	case protoreflect.MessageKind:
		w.message(value.Message())
	case protoreflect.EnumKind:
		w.quote(enumWord(field.Enum(), value.Enum()))
	case protoreflect.StringKind:
		w.quote(value.String())
	case protoreflect.BytesKind:
		w.quote(hex.EncodeToString(value.Bytes()))
	default:
		w.put(value.String())
	}
}

// Word names an enum value as tables and JSON do: LINK_STATUS_ONE_WAY is "one-way".
func Word(e protoreflect.Enum) string { return enumWord(e.Descriptor(), e.Number()) }

func enumWord(enum protoreflect.EnumDescriptor, number protoreflect.EnumNumber) string {
	value := enum.Values().ByNumber(number)
	if value == nil {
		return strconv.Itoa(int(number)) // from a newer daemon
	}
	prefix := strings.TrimSuffix(string(enum.Values().ByNumber(0).Name()), "UNSPECIFIED")
	return strings.ReplaceAll(strings.ToLower(strings.TrimPrefix(string(value.Name()), prefix)), "_", "-")
}
