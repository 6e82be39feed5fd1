//go:build !amd64 || purego

package sha256pair

const accelerated = false

func hashBlocks(_, _ *[8]uint32, _ *byte, _ int) {
	panic("sha256pair: there is no kernel for this processor")
}
