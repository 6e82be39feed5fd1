// Package par2 writes and reads recovery data for one file, in the format of
// the Parity Volume Set Specification 2.0.
//
// The file is cut into slices of one size, of which the last is padded with
// zeros. The recovery data holds a checksum of each, and some recovery slices.
// Each recovery slice can replace any one slice that is lost.
//
// [Create] writes recovery data. [Read] finds what is intact in it, [Examine]
// compares a file with that, and [Repair] rebuilds the file. None of them needs
// more memory for a larger file.
//
// The checksums are MD5 and CRC-32, and nobody signs them. They find accidents
// and prove nothing: whoever wrote the recovery data decides what Repair
// returns, so the caller must verify the result by other means.
package par2

import (
	"crypto/md5"
	"hash"
)

const (
	// maxSlices is how many slices the format has constants for.
	maxSlices = 32768
	// maxSize bounds the sizes that recovery data may claim, so that sums of
	// them cannot overflow.
	maxSize = 1 << 56
	// readSize is the most that one sequential read asks for.
	readSize = 256 << 10
)

// A digest is an MD5 hash.
type digest [md5.Size]byte

func digestOf(h hash.Hash) digest { return digest(h.Sum(nil)) }

// A checksum identifies the content of one slice, with its padding.
type checksum struct {
	md5 digest
	crc uint32
}

// A Layout says how a file is cut into slices.
type Layout struct {
	Size      int64 // of the file
	SliceSize int64 // a multiple of 4
}

// Slices returns the number of slices in the file.
func (l Layout) Slices() int { return int((l.Size + l.SliceSize - 1) / l.SliceSize) }

// start returns the offset of a slice in the file.
func (l Layout) start(slice int) int64 { return int64(slice) * l.SliceSize }

// length returns the number of bytes in a slice, without padding.
func (l Layout) length(slice int) int64 { return min(l.SliceSize, l.Size-l.start(slice)) }

// unpadded returns the part of p that lies in the file, if p is placed at an offset in a slice.
func (l Layout) unpadded(p []byte, slice int, offset int64) []byte {
	return p[:max(0, min(int64(len(p)), l.length(slice)-offset))]
}

func divideUp(n, by int64) int64 { return (n + by - 1) / by }

func roundUp(n, unit int64) int64 { return divideUp(n, unit) * unit }
