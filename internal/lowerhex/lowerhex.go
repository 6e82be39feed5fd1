// Package lowerhex reads the one spelling of hex that capsules allow.
package lowerhex

const notHex = 0xff

var digits = func() (table [256]byte) {
	for i := range table {
		table[i] = notHex
	}
	for i, c := range "0123456789abcdef" {
		table[c] = byte(i)
	}
	return table
}()

// Decode fills dst from src, and reports whether src was exactly that many
// bytes in lowercase hex.
func Decode[T ~string | ~[]byte](dst []byte, src T) bool {
	if len(src) != 2*len(dst) {
		return false
	}
	var seen byte
	for i := range dst {
		high, low := digits[src[2*i]], digits[src[2*i+1]]
		seen |= high | low
		dst[i] = high<<4 | low
	}
	return seen < 16
}
