package writeonce

import "hash/crc32"

// combine returns the CRC-32 of A followed by B, from the CRCs of both and B's
// size. Appending n bytes multiplies A's remainder by x^(8n).
func combine(a, b uint32, size int64) uint32 {
	// Polynomials are reflected: bit 31 is x^0, so bit 23 is x^8.
	for power := uint32(1 << 23); size > 0; size >>= 1 {
		if size&1 == 1 {
			a = multiply(a, power)
		}
		power = multiply(power, power)
	}
	return a ^ b
}

// multiply returns a times b, modulo the CRC's polynomial.
func multiply(a, b uint32) (product uint32) {
	for ; a != 0; a <<= 1 {
		product ^= b & -(a >> 31)
		b = b>>1 ^ crc32.IEEE&-(b&1)
	}
	return product
}
