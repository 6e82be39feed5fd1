// Package chacha gives the ChaCha20 keystream of RFC 8439 at any position.
//
// x/crypto has no amd64 assembly for the bare stream, where it would be the
// slowest step of sealing, so this package brings vector code for that
// processor. Everywhere else, and under the purego tag, it calls x/crypto.
package chacha

import "golang.org/x/crypto/chacha20"

const (
	// BlockSize is the number of keystream bytes for each value of the counter.
	BlockSize = 64
	// Length is the size of one keystream: the counter has 32 bits.
	Length = BlockSize << 32
)

// A Stream is a key and a nonce. It has no other state, so it is safe for concurrent use.
type Stream struct {
	Key   [chacha20.KeySize]byte
	Nonce [chacha20.NonceSize]byte
}

// XOR sets dst to src XOR the keystream from byte pos on. The two must overlap
// entirely or not at all. It panics if dst is short or the keystream would
// have to repeat.
func (s *Stream) XOR(dst, src []byte, pos int64) {
	if pos < 0 || int64(len(src)) > Length-pos {
		panic("chacha: position outside the keystream")
	}
	if len(dst) < len(src) {
		panic("chacha: output smaller than input")
	}
	if len(src) > 0 {
		paths[0].xor(s, dst[:len(src)], src, pos)
	}
}

// A path is one way to compute the keystream.
type path struct {
	name string
	xor  func(s *Stream, dst, src []byte, pos int64)
}

// paths lists those that this processor can run, fastest first.
var paths = append(vectorPaths(), path{"portable", portable})

func portable(s *Stream, dst, src []byte, pos int64) {
	c, err := chacha20.NewUnauthenticatedCipher(s.Key[:], s.Nonce[:])
	if err != nil {
		panic(err) // the sizes are fixed by the types
	}
	c.SetCounter(uint32(pos / BlockSize))
	var skipped [BlockSize]byte
	c.XORKeyStream(skipped[:pos%BlockSize], skipped[:pos%BlockSize])
	c.XORKeyStream(dst, src)
}
