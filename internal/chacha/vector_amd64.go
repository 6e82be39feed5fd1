//go:build !purego

package chacha

import (
	"encoding/binary"

	"golang.org/x/sys/cpu"
)

//go:generate go run -C ../gen ./chacha -out ../chacha/kernels_amd64.s -stubs ../chacha/kernels_amd64.go -pkg chacha

// A kernel is named by the bytes that it computes at once, one block to a lane.
type kernel int

const (
	avx2   kernel = 8 * BlockSize
	avx512 kernel = 16 * BlockSize

	// Assembly cannot be preempted, so a long input goes in slices.
	maxCall = 64 << 10
)

func vectorPaths() (found []path) {
	if cpu.X86.HasAVX512F {
		found = append(found, path{"avx512", avx512.xor})
	}
	if cpu.X86.HasAVX2 {
		found = append(found, path{"avx2", avx2.xor})
	}
	return found
}

func (k kernel) xor(s *Stream, dst, src []byte, pos int64) {
	state := [16]uint32{0x61707865, 0x3320646e, 0x79622d32, 0x6b206574} // "expand 32-byte k"
	for i := range 8 {
		state[4+i] = binary.LittleEndian.Uint32(s.Key[4*i:])
	}
	for i := range 3 {
		state[13+i] = binary.LittleEndian.Uint32(s.Nonce[4*i:])
	}
	for width := int(k); len(src) > 0; {
		state[12] = uint32(pos / BlockSize)
		skip, n := int(pos%BlockSize), min(len(src), maxCall)/width*width
		if skip == 0 && n > 0 {
			k.run(&state, &dst[0], &src[0], n/width)
		} else {
			// A ragged end goes through a buffer. Near the end of the keystream
			// the spare lanes' counters wrap, but their bytes are dropped.
			var group [avx512]byte
			n = copy(group[skip:width], src)
			k.run(&state, &group[0], &group[0], 1)
			copy(dst, group[skip:skip+n])
		}
		dst, src, pos = dst[n:], src[n:], pos+int64(n)
	}
}

func (k kernel) run(state *[16]uint32, dst, src *byte, groups int) {
	if k == avx512 {
		xorAVX512(state, dst, src, groups)
	} else {
		xorAVX2(state, dst, src, groups)
	}
}
