package port

// Refusal is why a port refuses hellos or BFD packets, in a word.
type Refusal string

// The refusals. They appear in the API and in metrics.
const (
	OffLink       Refusal = "off-link"
	Malformed     Refusal = "malformed"
	NoKey         Refusal = "no-key"
	UnknownKey    Refusal = "unknown-key"
	BadSignature  Refusal = "bad-signature"
	Unanswered    Refusal = "unanswered"
	Looped        Refusal = "looped"
	Duplicate     Refusal = "duplicate"
	NeighborLimit Refusal = "neighbors-per-port"
	RateLimit     Refusal = "packet-rate"
)
