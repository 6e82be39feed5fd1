package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

// avx512 emits the kernel for sixteen blocks. With 32 registers and a rotate
// instruction, it follows the RFC line by line. It uses only AVX-512F.
func avx512(lanes operand.Mem) {
	f := begin("xorAVX512", "sixteen", lanes)
	initial := func(i int) reg.VecVirtual { return f.initial(build.ZMM(), i) }
	var x [16]reg.VecVirtual
	for i := range x {
		x[i] = initial(i)
	}
	twentyRounds(func() {
		for _, quarters := range [][4][4]int{columns, diagonals} {
			for _, s := range steps {
				for _, q := range quarters {
					sum, mixed := x[q[s.sum]], x[q[s.mixed]]
					build.VPADDD(x[q[s.addend]], sum, sum)
					build.VPXORD(sum, mixed, mixed)
					build.VPROLD(operand.U8(s.bits), mixed, mixed)
				}
			}
		}
	})
	for i := range x {
		build.VPADDD(initial(i), x[i], x[i])
	}

	// rows[r][j] holds row r of the blocks j, 4+j, 8+j and 12+j.
	var rows [4][4]reg.VecVirtual
	for r := range rows {
		rows[r] = transpose(x[4*r:4*r+4], build.ZMM)
	}
	const evenParts, oddParts = 0b10_00_10_00, 0b11_01_11_01
	pick := func(parts int, a, b reg.VecVirtual) reg.VecVirtual {
		v := build.ZMM()
		build.VSHUFI32X4(operand.U8(parts), b, a, v)
		return v
	}
	for j := range 4 {
		for half, parts := range []int{evenParts, oddParts} {
			top, bottom := pick(parts, rows[0][j], rows[1][j]), pick(parts, rows[2][j], rows[3][j])
			for far, parts := range []int{evenParts, oddParts} {
				block, offset := pick(parts, top, bottom), (8*far+4*half+j)*blockSize
				build.VPXORD(f.src.Offset(offset), block, block)
				build.VMOVDQU32(block, f.dst.Offset(offset))
			}
		}
	}
	f.end(16)
}
