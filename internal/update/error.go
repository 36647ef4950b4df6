package update

import (
	"bytes"
	"fmt"
)

// The NOTIFICATION code for a bad UPDATE, and its subcodes (RFC 4271 section 6.3).
const (
	codeUpdate = 3

	subcodeAttributeList     = 1
	subcodeUnknownWellKnown  = 2
	subcodeFlags             = 4
	subcodeOptionalAttribute = 9
)

// Error is a fault that ends the session, with the NOTIFICATION to send.
type Error struct {
	Code, Subcode uint8
	Data          []byte
	Reason        string
	// FamilyOnly says that a session which carries other families too may
	// disable this one instead (RFC 9552 section 8.2.2).
	FamilyOnly bool
}

func (e *Error) Error() string { return e.Reason }

// resetError quotes the attribute at fault, if there is one. The quotation is
// cut so that the NOTIFICATION fits on any session.
func resetError(subcode uint8, attribute []byte, format string, values ...any) *Error {
	const maxData = defaultMaxSize - headerLen - 2
	return &Error{
		Code:    codeUpdate,
		Subcode: subcode,
		Data:    bytes.Clone(attribute[:min(len(attribute), maxData)]),
		Reason:  "malformed UPDATE: " + fmt.Sprintf(format, values...),
	}
}
