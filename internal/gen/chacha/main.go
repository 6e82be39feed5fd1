// Command chacha writes the amd64 kernels of package chacha. Run it with
// "go generate ./internal/chacha". The generators are a module of their own,
// so that avo stays out of the product's dependencies.
//
// Both kernels work the same way. Vector i holds word i of the ChaCha20 state
// for several consecutive blocks, one block to a 32-bit lane, so the rounds are
// those of RFC 8439 with no shuffling between them. At the end the words are
// transposed into blocks and XORed with the input. Nothing branches on, or
// takes an address from, the key or the data.
package main

import (
	"github.com/mmcloughlin/avo/build"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

const (
	blockSize   = 64
	counterWord = 12
)

// A double round is these two sets of four independent quarter rounds.
var (
	columns   = [4][4]int{{0, 4, 8, 12}, {1, 5, 9, 13}, {2, 6, 10, 14}, {3, 7, 11, 15}}
	diagonals = [4][4]int{{0, 5, 10, 15}, {1, 6, 11, 12}, {2, 7, 8, 13}, {3, 4, 9, 14}}
)

// A quarter round over the words (a, b, c, d) is four steps of the form
// sum += addend; mixed ^= sum; mixed <<<= bits.
var steps = [4]struct{ sum, addend, mixed, bits int }{{0, 1, 3, 16}, {2, 3, 1, 12}, {0, 1, 3, 8}, {2, 3, 1, 7}}

func main() {
	build.ConstraintExpr("!purego")
	lanes := build.GLOBL("laneNumbers", build.RODATA|build.NOPTR)
	for i := range 16 {
		build.DATA(4*i, operand.U32(i))
	}
	avx2(lanes)
	avx512(lanes)
	build.Generate()
}

// frame holds the arguments of a kernel.
type frame struct {
	state, dst, src operand.Mem
	groups          reg.Register
	counter         operand.Mem // of the group's first block
	lanes           operand.Mem // 0, 1, 2, ...
}

func begin(name, doc string, lanes operand.Mem) frame {
	build.TEXT(name, 0, "func(state *[16]uint32, dst, src *byte, groups int)")
	build.Pragma("noescape")
	build.Doc(name + " XORs one or more groups of " + doc + " blocks, from the counter in state on.")
	pointer := func(param string) operand.Mem {
		return operand.Mem{Base: build.Load(build.Param(param), build.GP64())}
	}
	f := frame{state: pointer("state"), dst: pointer("dst"), src: pointer("src"), lanes: lanes}
	f.groups = build.Load(build.Param("groups"), build.GP64())
	f.counter = build.AllocLocal(8)
	first := build.GP32()
	build.MOVL(f.state.Offset(4*counterWord), first)
	build.MOVL(first, f.counter)
	build.Label("group")
	return f
}

// end moves on to the next group of the given number of blocks, if there is one.
func (f frame) end(blocks int) {
	build.ADDL(operand.U32(blocks), f.counter)
	build.ADDQ(operand.U32(blocks*blockSize), f.src.Base)
	build.ADDQ(operand.U32(blocks*blockSize), f.dst.Base)
	build.DECQ(f.groups)
	build.JNZ(operand.LabelRef("group"))
	build.VZEROUPPER()
	build.RET()
}

// initial fills v with word i of the input state, for each lane's block.
func (f frame) initial(v reg.VecVirtual, i int) reg.VecVirtual {
	if i == counterWord {
		build.VPBROADCASTD(f.counter, v)
		build.VPADDD(f.lanes, v, v)
	} else {
		build.VPBROADCASTD(f.state.Offset(4*i), v)
	}
	return v
}

// twentyRounds repeats a double round ten times.
func twentyRounds(doubleRound func()) {
	left := build.GP32()
	build.MOVL(operand.U32(10), left)
	build.Label("rounds")
	doubleRound()
	build.DECL(left)
	build.JNZ(operand.LabelRef("rounds"))
}

// transpose turns four words across blocks into four blocks across words,
// within each 128 bits: part p of result j holds the four words of block 4p+j.
func transpose(w []reg.VecVirtual, vector func() reg.VecVirtual) (out [4]reg.VecVirtual) {
	low01, high01, low23, high23 := vector(), vector(), vector(), vector()
	build.VPUNPCKLDQ(w[1], w[0], low01)
	build.VPUNPCKHDQ(w[1], w[0], high01)
	build.VPUNPCKLDQ(w[3], w[2], low23)
	build.VPUNPCKHDQ(w[3], w[2], high23)
	out = [4]reg.VecVirtual{vector(), vector(), vector(), vector()}
	build.VPUNPCKLQDQ(low23, low01, out[0])
	build.VPUNPCKHQDQ(low23, low01, out[1])
	build.VPUNPCKLQDQ(high23, high01, out[2])
	build.VPUNPCKHQDQ(high23, high01, out[3])
	return out
}
