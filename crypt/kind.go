package crypt

// A Kind is a sort of recipient. The format itself knows only KindX25519. For
// the others the content key is wrapped in an age file, which other
// implementations of the format cannot open.
type Kind string

// The kinds. Those that age has built in bear the name of their stanza.
const (
	KindX25519         Kind = "x25519"
	KindPostQuantum    Kind = "mlkem768x25519"  // age1pq1...
	KindRSA            Kind = "ssh-rsa"         // of at least 2,048 bits
	KindTag            Kind = "p256tag"         // age1tag1..., for hardware tokens
	KindPostQuantumTag Kind = "mlkem768p256tag" // age1tagpq1...
	KindPlugin         Kind = "plugin"          // age1NAME1..., served by the program age-plugin-NAME
	// KindUnusable is a stored age file that is never opened, because it is
	// malformed, is over a limit, or asks for a passphrase.
	KindUnusable Kind = "unusable"
)

// PostQuantum reports whether k is known to withstand a quantum computer.
func (k Kind) PostQuantum() bool { return k == KindPostQuantum || k == KindPostQuantumTag }
