// Package bech32 is the checksummed text encoding of BIP 173, in which age
// writes its keys. The age module keeps its own codec private.
package bech32

import "strings"

const (
	alphabet       = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
	checksumDigits = 6
)

// Encode returns data under a lowercase prefix.
func Encode(prefix string, data []byte) string {
	digits, rest, bits := regroup(data, 8, 5)
	if bits > 0 {
		digits = append(digits, byte(rest<<(5-bits)))
	}
	sum := remainder(prefix, append(digits, make([]byte, checksumDigits)...)) ^ 1
	for i := checksumDigits - 1; i >= 0; i-- {
		digits = append(digits, byte(sum>>(5*i)&31))
	}
	text := []byte(prefix + "1")
	for _, d := range digits {
		text = append(text, alphabet[d])
	}
	return string(text)
}

// MixedCase reports whether text has both capital and small letters, which BIP 173 forbids.
func MixedCase(text string) bool {
	return text != strings.ToLower(text) && text != strings.ToUpper(text)
}

// Decode returns the data in text, and reports whether it has the given
// lowercase prefix and a correct checksum. The text may be all in lower case or
// all in upper case.
func Decode(prefix, text string) ([]byte, bool) {
	body, ok := strings.CutPrefix(strings.ToLower(text), prefix+"1")
	if !ok || len(body) < checksumDigits || MixedCase(text) || strings.ContainsFunc(text, notASCII) {
		return nil, false
	}
	digits := make([]byte, len(body))
	for i := range digits {
		d := strings.IndexByte(alphabet, body[i])
		if d < 0 {
			return nil, false
		}
		digits[i] = byte(d)
	}
	data, rest, bits := regroup(digits[:len(digits)-checksumDigits], 5, 8)
	return data, remainder(prefix, digits) == 1 && bits < 5 && rest == 0
}

// notASCII finds letters such as the Kelvin sign, whose lower case is in the alphabet.
func notASCII(r rune) bool { return r > '~' }

// regroup cuts a string of bits into groups of another width, and returns the bits left over.
func regroup(in []byte, from, to int) (out []byte, rest uint, bits int) {
	for _, group := range in {
		rest, bits = rest<<from|uint(group), bits+from
		for bits >= to {
			bits -= to
			out = append(out, byte(rest>>bits))
			rest &= 1<<bits - 1
		}
	}
	return out, rest, bits
}

// remainder divides the prefix and digits by the checksum's polynomial.
func remainder(prefix string, digits []byte) uint32 {
	sum := uint32(1)
	add := func(digit byte) {
		top := sum >> 25
		sum = sum&(1<<25-1)<<5 ^ uint32(digit)
		for i, term := range [...]uint32{0x3b6a57b2, 0x26508e6d, 0x1ea119fa, 0x3d4233dd, 0x2a1462b3} {
			sum ^= term & -(top >> i & 1)
		}
	}
	for i := range len(prefix) {
		add(prefix[i] >> 5)
	}
	add(0)
	for i := range len(prefix) {
		add(prefix[i] & 31)
	}
	for _, d := range digits {
		add(d)
	}
	return sum
}
