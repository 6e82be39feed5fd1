// Command sha256pair writes the amd64 kernel of package sha256pair. Run it with
// "go generate ./internal/sha256pair".
//
// The kernel runs the compression function of FIPS 180-4, section 6.2.2, on two
// states with the same message. The message schedule does not depend on the
// state, so it is computed once. The rounds of the two states alternate, so
// each fills the time for which the other waits. Nothing branches on, or takes
// an address from, the data.
package main

import (
	"math/big"

	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const blockSize = 64

// A state is the eight working variables, in the two registers that
// SHA256RNDS2 takes them in, with their values at the start of the block.
type state struct {
	memory               operand.Mem
	abef, cdgh           reg.VecVirtual
	savedABEF, savedCDGH reg.VecVirtual
}

func main() {
	build.ConstraintExpr("!purego")
	constants := build.GLOBL("roundConstants", build.RODATA|build.NOPTR)
	for i, k := range roundConstants() {
		build.DATA(4*i, operand.U32(k))
	}
	byteSwap := build.GLOBL("byteSwap", build.RODATA|build.NOPTR)
	build.DATA(0, operand.U64(0x0405060700010203))
	build.DATA(8, operand.U64(0x0c0d0e0f08090a0b))

	build.TEXT("hashBlocks", build.NOSPLIT, "func(a, b *[8]uint32, data *byte, blocks int)")
	build.Pragma("noescape")
	build.Doc("hashBlocks adds one or more blocks of data to each of the states a and b.")
	states := []state{loadState("a"), loadState("b")}
	data := operand.Mem{Base: build.Load(build.Param("data"), build.GP64())}
	blocks := build.Load(build.Param("blocks"), build.GP64())

	build.Label("block")
	for _, s := range states {
		build.VMOVDQA(s.abef, s.savedABEF)
		build.VMOVDQA(s.cdgh, s.savedCDGH)
	}
	// Each register holds four words of the schedule. Group i replaces group i-4.
	words := [4]reg.VecVirtual{build.XMM(), build.XMM(), build.XMM(), build.XMM()}
	for group := range 16 {
		current := words[group%4]
		if group < 4 {
			build.VMOVDQU(data.Offset(16*group), current)
			build.VPSHUFB(byteSwap, current, current)
		} else {
			sevenBack := build.XMM()
			build.SHA256MSG1(words[(group+1)%4], current)
			build.VPALIGNR(operand.U8(4), words[(group+2)%4], words[(group+3)%4], sevenBack)
			build.VPADDD(sevenBack, current, current)
			build.SHA256MSG2(words[(group+3)%4], current)
		}
		fourRounds(states, current, constants.Offset(16*group))
	}
	for _, s := range states {
		build.VPADDD(s.savedABEF, s.abef, s.abef)
		build.VPADDD(s.savedCDGH, s.cdgh, s.cdgh)
	}
	build.ADDQ(operand.U8(blockSize), data.Base)
	build.DECQ(blocks)
	build.JNZ(operand.LabelRef("block"))

	for _, s := range states {
		s.store()
	}
	build.RET()
	build.Generate()
}

// fourRounds uses X0, from whose low half SHA256RNDS2 takes the words for its
// two rounds. The instruction leaves the new ABEF in place of CDGH, and the old
// ABEF is the new CDGH, so after two calls the registers are as they are named.
func fourRounds(states []state, words reg.VecVirtual, constants operand.Mem) {
	build.VPADDD(constants, words, reg.X0)
	for _, s := range states {
		build.SHA256RNDS2(reg.X0, s.abef, s.cdgh)
	}
	build.VPSHUFD(operand.U8(0x0e), reg.X0, reg.X0)
	for _, s := range states {
		build.SHA256RNDS2(reg.X0, s.cdgh, s.abef)
	}
}

// swapPairs is the VPSHUFD pattern that exchanges words 0 and 1, and words 2 and 3.
const swapPairs = operand.U8(0b10_11_00_01)

// loadState reads the words A to H. From its lowest word up, abef then holds
// F, E, B, A, and cdgh holds H, G, D, C.
func loadState(param string) state {
	s := state{abef: build.XMM(), cdgh: build.XMM(), savedABEF: build.XMM(), savedCDGH: build.XMM()}
	s.memory = operand.Mem{Base: build.Load(build.Param(param), build.GP64())}
	badc, fehg := build.XMM(), build.XMM()
	build.VPSHUFD(swapPairs, s.memory, badc)
	build.VPSHUFD(swapPairs, s.memory.Offset(16), fehg)
	build.VPUNPCKLQDQ(badc, fehg, s.abef)
	build.VPUNPCKHQDQ(badc, fehg, s.cdgh)
	return s
}

// store reverses loadState.
func (s state) store() {
	abcd, efgh := build.XMM(), build.XMM()
	build.VPUNPCKHQDQ(s.cdgh, s.abef, abcd)
	build.VPUNPCKLQDQ(s.cdgh, s.abef, efgh)
	for i, half := range []reg.VecVirtual{abcd, efgh} {
		build.VPSHUFD(swapPairs, half, half)
		build.VMOVDQU(half, s.memory.Offset(16*i))
	}
}

// roundConstants returns the first 32 bits of the fractional parts of the cube
// roots of the first 64 primes, as FIPS 180-4, section 4.2.2, defines them.
func roundConstants() (constants []uint32) {
	for n := int64(2); len(constants) < 64; n++ {
		if !big.NewInt(n).ProbablyPrime(0) { // exact for numbers this small
			continue
		}
		// The integer cube root of n * 2^96, found bit by bit.
		scaled, root := new(big.Int).Lsh(big.NewInt(n), 96), int64(0)
		for bit := int64(1) << 35; bit > 0; bit >>= 1 {
			cube := new(big.Int).Exp(big.NewInt(root|bit), big.NewInt(3), nil)
			if cube.Cmp(scaled) <= 0 {
				root |= bit
			}
		}
		constants = append(constants, uint32(root))
	}
	return constants
}
