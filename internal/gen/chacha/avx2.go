package main

import (
	"fmt"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// avx2 emits the kernel for eight blocks. The state would fill all sixteen
// registers and leave none for rotating, so its third row lives on the stack.
func avx2(lanes operand.Mem) {
	shuffles := map[int]operand.Mem{16: byteRotation(16), 8: byteRotation(8)}
	f := begin("xorAVX2", "eight", lanes)
	var x [16]reg.VecVirtual
	stacked := map[int]operand.Mem{}
	for i := range x {
		x[i] = f.initial(build.YMM(), i)
		if i/4 == 2 {
			stacked[i] = build.AllocLocal(32)
			build.VMOVDQU(x[i], stacked[i])
		}
	}

	rotate := func(v reg.VecVirtual, bits int) {
		if shuffle, ok := shuffles[bits]; ok {
			build.VPSHUFB(shuffle, v, v)
			return
		}
		high := build.YMM()
		build.VPSLLD(operand.U8(bits), v, high)
		build.VPSRLD(operand.U8(32-bits), v, v)
		build.VPOR(high, v, v)
	}
	twentyRounds(func() {
		for _, quarters := range [][4][4]int{columns, diagonals} {
			for _, s := range steps {
				for _, q := range quarters {
					sum, addend, mixed := x[q[s.sum]], x[q[s.addend]], x[q[s.mixed]]
					if slot, ok := stacked[q[s.sum]]; ok {
						sum = build.YMM()
						build.VPADDD(slot, addend, sum)
						build.VMOVDQU(sum, slot)
					} else {
						build.VPADDD(addend, sum, sum)
					}
					build.VPXOR(sum, mixed, mixed)
					rotate(mixed, s.bits)
				}
			}
		}
	})

	// finished returns row r, whose element j holds that row of the blocks j and 4+j.
	finished := func(r int) [4]reg.VecVirtual {
		var words [4]reg.VecVirtual
		for k := range words {
			i := 4*r + k
			var mixed operand.Op = x[i]
			if slot, ok := stacked[i]; ok {
				mixed = slot
			}
			words[k] = f.initial(build.YMM(), i)
			build.VPADDD(mixed, words[k], words[k])
		}
		return transpose(words[:], build.YMM)
	}
	const lowParts, highParts = 0x20, 0x31
	for half := range 2 {
		upper, lower := finished(2*half), finished(2*half+1)
		for j := range 4 {
			for far, parts := range []int{lowParts, highParts} {
				v, offset := build.YMM(), (4*far+j)*blockSize+32*half
				build.VPERM2I128(operand.U8(parts), lower[j], upper[j], v)
				build.VPXOR(f.src.Offset(offset), v, v)
				build.VMOVDQU(v, f.dst.Offset(offset))
			}
		}
	}
	f.end(8)
}

// byteRotation declares the VPSHUFB control that rotates each word left by whole bytes.
func byteRotation(bits int) operand.Mem {
	control := build.GLOBL(fmt.Sprintf("rotate%d", bits), build.RODATA|build.NOPTR)
	for word := range 8 {
		var sources uint32
		for b := range 4 {
			sources |= uint32(word%4*4+(b-bits/8+4)%4) << (8 * b)
		}
		build.DATA(4*word, operand.U32(sources))
	}
	return control
}
