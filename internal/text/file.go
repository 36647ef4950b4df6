package text

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

// limitVariable is in the environment, since a file cannot state the limit of its own size.
const limitVariable = "BGPSPF_FILE_BYTES"

var errTooLarge = errors.New("larger than the limit")

// ReadUserFile is ReadFile with a limit that the user can replace.
func ReadUserFile(path string, limit int64) ([]byte, error) {
	if set := os.Getenv(limitVariable); set != "" {
		number, err := strconv.ParseUint(set, 10, 32)
		if err != nil || number == 0 {
			return nil, fmt.Errorf("%s is %s; it must be a number of bytes from 1 to %d", limitVariable, Quote(set), uint32(math.MaxUint32))
		}
		limit = int64(number)
	}
	data, err := ReadFile(path, limit)
	if errors.Is(err, errTooLarge) {
		return nil, fmt.Errorf("%w; set %s in the environment to change that", err, limitVariable)
	}
	return data, err
}

// ReadFile returns a file's bytes, or an error if there are more than limit.
// It works on pipes too.
func ReadFile(path string, limit int64) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()

	tooLarge := fmt.Errorf("%s: %w of %d bytes", path, errTooLarge, limit)
	var content bytes.Buffer
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		if info.Size() > limit {
			return nil, tooLarge
		}
		content.Grow(int(info.Size()) + bytes.MinRead)
	}
	if _, err := content.ReadFrom(io.LimitReader(file, limit+1)); err != nil {
		return nil, err
	}
	if int64(content.Len()) > limit {
		return nil, tooLarge
	}
	return content.Bytes(), nil
}

// Decode turns a file as an editor saved it into UTF-8 with no byte-order mark
// and with "\n" between lines. It takes UTF-8 and UTF-16. Code pages cannot be
// told apart, so they are an error, which starts with name and the line.
func Decode(name string, data []byte) ([]byte, error) {
	if bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")) {
		return nil, fmt.Errorf("%s:1: the file is UTF-32; save it as UTF-8", name)
	}
	if order := utf16Order(data); order != nil {
		var whole bool
		if data, whole = fromUTF16(data, order); !whole {
			return nil, fmt.Errorf("%s:%d: the UTF-16 text is damaged or cut short; save it again as UTF-8", name, Line(data, len(data)))
		}
	}
	data = bytes.TrimLeft(data, "\ufeff")
	if bytes.IndexByte(data, '\r') >= 0 {
		data = bytes.ReplaceAll(data, []byte("\r\n"), []byte("\n"))
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	if at := bytes.IndexByte(data, 0); at >= 0 {
		return nil, fmt.Errorf("%s:%d: a NUL byte: this is not a text file in UTF-8 or UTF-16", name, Line(data, at))
	}
	if !utf8.Valid(data) {
		return nil, fmt.Errorf("%s:%d: the encoding is not UTF-8 (a Windows code page or Latin-1?); save the file as UTF-8", name, Line(data, firstInvalid(data)))
	}
	return data, nil
}

// Line returns the number, from 1, of the line that holds the byte at offset.
func Line(data []byte, offset int) int {
	return 1 + bytes.Count(data[:min(max(offset, 0), len(data))], []byte("\n"))
}

// utf16Order recognises UTF-16 by its mark, or by the zero half of a first
// character in ASCII, which is how all our formats start.
func utf16Order(data []byte) binary.ByteOrder {
	switch {
	case len(data) < 2:
		return nil
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0:
		return binary.LittleEndian
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 stops at the first damage, where library decoders put U+FFFD and
// would so change a name or a password without a word.
func fromUTF16(data []byte, order binary.ByteOrder) (decoded []byte, whole bool) {
	decoded = make([]byte, 0, len(data)/2)
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if data = data[2:]; len(data) < 2 {
				return decoded, false
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data))); r == utf8.RuneError {
				return decoded, false
			}
		}
		decoded = utf8.AppendRune(decoded, r)
	}
	return decoded, len(data) == 0
}

func firstInvalid(data []byte) int {
	at := 0
	for {
		r, size := utf8.DecodeRune(data[at:])
		if r == utf8.RuneError && size <= 1 {
			return at
		}
		at += size
	}
}
