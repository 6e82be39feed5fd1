package par2

import (
	"encoding/binary"
	"sync"
)

// PAR 2.0 reads a slice as 16-bit words, which are elements of GF(2^16). The
// vector code of package reedsolomon computes on bytes, in GF(2^8). The smaller
// field lies inside the larger, so every word can be written as
//
//	low + high*x
//
// where x is the word 2, and low and high are bytes of reedsolomon's field. In
// that form, multiplying by a constant is a 2 x 2 matrix of bytes. So we change
// the basis of the input once, let reedsolomon do all the multiplying, and
// change the output back.
const (
	wordPolynomial = 0x1100b // of PAR 2.0
	bytePolynomial = 0x11d   // of package reedsolomon
	// order is the number of elements other than zero. Each is a power of x.
	order = 1<<16 - 1
)

// An element is a member of GF(2^16) in the changed basis: low | high<<8.
// Adding two of them is XOR.
type element uint16

const one element = 1

// A field holds the tables for computing with elements.
type field struct {
	power     [order]element    // x to the power of the index
	log       [order + 1]uint16 // the reverse of power
	sliceLogs [maxSlices]uint16 // the logarithm of each slice's constant
	// The change of basis is linear, so each of the two bytes can be looked up alone.
	toElement [2][256]uint64 // low | high<<32, so that four results fit side by side
	toWord    [2][256]uint16
}

// theField builds the tables on first use, which spares other commands the time.
var theField = sync.OnceValue(func() *field {
	f := new(field)
	words := make([]uint16, order) // the powers of x, in the basis of PAR 2.0
	word := 1
	for n := range words {
		words[n] = uint16(word)
		word <<= 1
		if word > order {
			word ^= wordPolynomial
		}
	}

	root := byteFieldRoot(words)
	for b := range 256 {
		f.toWord[0][b] = evaluate(words, b, root, 0)
		f.toWord[1][b] = evaluate(words, b, root, 1)
	}
	elements := make([]element, order+1) // by word
	for e := range elements {
		elements[f.toWord[0][e&0xff]^f.toWord[1][e>>8]] = element(e)
	}
	for b := range 256 {
		for half, e := range []element{elements[b], elements[b<<8]} {
			f.toElement[half][b] = uint64(e&0xff) | uint64(e>>8)<<32
		}
	}

	slice := 0
	for n, word := range words {
		f.power[n] = elements[word]
		f.log[elements[word]] = uint16(n)
		// The specification gives the slices, in turn, the powers of x that generate the whole field.
		if n%3 != 0 && n%5 != 0 && n%17 != 0 && n%257 != 0 {
			f.sliceLogs[slice] = uint16(n)
			slice++
		}
	}
	return f
})

// byteFieldRoot returns the logarithm of a word that behaves like the byte 2
// of package reedsolomon, which is to say a root of bytePolynomial.
func byteFieldRoot(words []uint16) int {
	const step = order / 255 // the smaller field consists of every 257th power
	root := step
	for evaluate(words, bytePolynomial, root, 0) != 0 {
		root += step
	}
	return root
}

// evaluate returns x^shift * p(x^at) as a word. The coefficients of p are the bits of polynomial.
func evaluate(words []uint16, polynomial, at, shift int) (sum uint16) {
	for bit := 0; polynomial>>bit != 0; bit++ {
		if polynomial>>bit&1 == 1 {
			sum ^= words[(at*bit+shift)%order]
		}
	}
	return sum
}

// weight returns the factor with which a slice goes into the recovery slice of an exponent.
func (f *field) weight(slice int, exponent uint16) element {
	return f.power[uint32(f.sliceLogs[slice])*uint32(exponent)%order]
}

// inverse returns 1/e. e is not zero.
func (f *field) inverse(e element) element { return f.power[(order-int(f.log[e]))%order] }

// matrix returns the bytes that multiply by e. The first index chooses the low
// or high byte of the product, and the second that of the other factor.
func (f *field) matrix(e element) [2][2]byte {
	if e == 0 {
		return [2][2]byte{}
	}
	timesX := f.power[(int(f.log[e])+1)%order]
	return [2][2]byte{{byte(e), byte(timesX)}, {byte(e >> 8), byte(timesX >> 8)}}
}

// A vector is a series of elements, kept as their low bytes and their high bytes.
type vector [2][]byte

func (v vector) at(i int) element { return element(v[0][i]) | element(v[1][i])<<8 }

func (v vector) set(i int, e element) { v[0][i], v[1][i] = byte(e), byte(e>>8) }

func (v vector) clear() {
	clear(v[0])
	clear(v[1])
}

// load fills v from the words in data. The length of v is a multiple of 8.
func (f *field) load(v vector, data []byte) {
	const lowHalf = 1<<32 - 1
	first, second := &f.toElement[0], &f.toElement[1]
	low, high := v[0], v[1][:len(v[0])]
	for i := 0; i+8 <= len(low); i += 8 {
		b := (*[16]byte)(data[2*i:])
		front := first[b[0]] ^ second[b[1]] |
			(first[b[2]]^second[b[3]])<<8 |
			(first[b[4]]^second[b[5]])<<16 |
			(first[b[6]]^second[b[7]])<<24
		back := first[b[8]] ^ second[b[9]] |
			(first[b[10]]^second[b[11]])<<8 |
			(first[b[12]]^second[b[13]])<<16 |
			(first[b[14]]^second[b[15]])<<24
		binary.LittleEndian.PutUint64(low[i:i+8], front&lowHalf|back<<32)
		binary.LittleEndian.PutUint64(high[i:i+8], front>>32|back&^lowHalf)
	}
}

// store is the reverse of load.
func (f *field) store(data []byte, v vector) {
	for i, low := range v[0] {
		binary.LittleEndian.PutUint16(data[2*i:], f.toWord[0][low]^f.toWord[1][v[1][i]])
	}
}
