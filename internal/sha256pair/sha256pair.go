// Package sha256pair feeds the same bytes to two SHA-256 hashes in about the
// time of one.
//
// An encrypted seal needs the hash of content.enc and the hash of the whole
// file, which cover the same bytes from different starting states. A round of
// the processor's SHA instructions waits for the round before it, so a second,
// independent hash fits into those waits. Where the processor has no such
// instructions, and under the purego tag, crypto/sha256 does all the work.
//
// Only sealing uses this package. Verification is left to crypto/sha256, so a
// fault here could make a capsule invalid, but could never make one pass.
package sha256pair

import (
	"crypto/sha256"
	"encoding"
	"encoding/binary"
	"errors"
	"hash"
	"io"
	"strings"
)

// Writers returns writers that, when each is given the same bytes, add them to
// both a and b, which come from sha256.New. That is one writer if the pair can
// be computed together, which needs both to be at the start of a block, and
// otherwise a and b themselves.
func Writers(a, b hash.Hash) []io.Writer {
	first, firstErr := save(a)
	second, secondErr := save(b)
	if !accelerated || firstErr != nil || secondErr != nil || first.length()%sha256.BlockSize != 0 || second.length()%sha256.BlockSize != 0 {
		return []io.Writer{a, b}
	}
	return []io.Writer{&pair{hashes: [2]hash.Hash{a, b}}}
}

type pair struct {
	hashes  [2]hash.Hash
	partial int // bytes of the current block that both hashes hold
}

// Write leaves parts of blocks to the hashes themselves, and gives whole ones to the kernel.
func (p *pair) Write(data []byte) (int, error) {
	start := min(len(data), (sha256.BlockSize-p.partial)%sha256.BlockSize)
	end := len(data) - (len(data)-start)%sha256.BlockSize
	p.partial = (p.partial + len(data)) % sha256.BlockSize
	p.writeEach(data[:start])
	if end > start {
		if err := p.writeBlocks(data[start:end]); err != nil {
			return start, err
		}
	}
	p.writeEach(data[end:])
	return len(data), nil
}

func (p *pair) writeEach(data []byte) {
	for _, h := range p.hashes {
		h.Write(data)
	}
}

// maxCall bounds one call of the kernel, because assembly cannot be preempted.
const maxCall = 64 << 10

func (p *pair) writeBlocks(data []byte) error {
	first, firstErr := save(p.hashes[0])
	second, secondErr := save(p.hashes[1])
	if err := errors.Join(firstErr, secondErr); err != nil {
		return err
	}
	a, b := first.words(), second.words()
	for rest := data; len(rest) > 0; {
		n := min(len(rest), maxCall)
		hashBlocks(&a, &b, &rest[0], n/sha256.BlockSize)
		rest = rest[n:]
	}
	return errors.Join(first.restore(p.hashes[0], a, len(data)), second.restore(p.hashes[1], b, len(data)))
}

// A savedHash is a hash as crypto/sha256 marshals it: a magic string, the eight
// words of the state, the unfinished block, and the number of bytes so far.
type savedHash []byte

const (
	magic        = "sha\x03"
	lengthOffset = len(magic) + sha256.Size + sha256.BlockSize
)

var errUnknownForm = errors.New("sha256pair: the hash does not save its state as crypto/sha256 does")

func save(h hash.Hash) (savedHash, error) {
	marshaler, canSave := h.(encoding.BinaryMarshaler)
	_, canRestore := h.(encoding.BinaryUnmarshaler)
	if !canSave || !canRestore {
		return nil, errUnknownForm
	}
	saved, err := marshaler.MarshalBinary()
	if err != nil || len(saved) != lengthOffset+8 || !strings.HasPrefix(string(saved), magic) {
		return nil, errUnknownForm
	}
	return saved, nil
}

func (s savedHash) length() uint64 { return binary.BigEndian.Uint64(s[lengthOffset:]) }

func (s savedHash) words() (words [8]uint32) {
	for i := range words {
		words[i] = binary.BigEndian.Uint32(s[len(magic)+4*i:])
	}
	return words
}

// restore gives h the state that s has reached after added more bytes.
func (s savedHash) restore(h hash.Hash, words [8]uint32, added int) error {
	for i, word := range words {
		binary.BigEndian.PutUint32(s[len(magic)+4*i:], word)
	}
	binary.BigEndian.PutUint64(s[lengthOffset:], s.length()+uint64(added))
	return h.(encoding.BinaryUnmarshaler).UnmarshalBinary(s)
}
