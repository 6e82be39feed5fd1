package crypt

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"

	"example.com/capsule/internal/chacha"
)

// ErrChanged means that a second read gave other bytes than those that were checked.
var ErrChanged = errors.New("the capsule changed while it was read")

// A Decrypter gives access to content, but only once all of its ciphertext
// and tag have been written to it and found authentic.
type Decrypter struct {
	stream    *chacha.Stream
	mac       mac
	size      int64 // of the content
	written   int64
	tag       []byte
	authentic bool
	macs      *chunkMACs
}

// Decrypt prepares for a message of size bytes, its tag included.
func (k *ContentKey) Decrypt(size int64, b Binding) (*Decrypter, error) {
	associated, err := b.marshal()
	if err != nil {
		return nil, err
	}
	return k.decrypt(size, associated)
}

func (k *ContentKey) decrypt(size int64, associated []byte) (*Decrypter, error) {
	switch {
	case size < TagSize:
		return nil, ErrAuthentication
	case size-TagSize > MaxContentSize:
		return nil, ErrTooLarge
	}
	macs, err := newChunkMACs(size - TagSize)
	return &Decrypter{stream: k.stream, mac: newMAC(k.stream, associated), size: size - TagSize, macs: macs}, err
}

// Write takes the next part of the message.
func (d *Decrypter) Write(p []byte) (int, error) {
	n := min(int64(len(p)), d.size-d.written)
	if int64(len(p))-n > int64(TagSize-len(d.tag)) {
		return 0, fmt.Errorf("the encrypted content is longer than its stated %d bytes", d.size+TagSize)
	}
	if len(p) > 0 {
		d.mac.add(p[:n])
		d.macs.add(p[:n])
		d.written += n
		d.tag = append(d.tag, p[n:]...)
		d.authentic = len(d.tag) == TagSize && d.mac.finish(d.size).Verify(d.tag)
	}
	return len(p), nil
}

// Open checks the tag, and returns the plaintext of the same message as src
// holds it. Where src gives other bytes than were written to d, reading fails
// with ErrChanged and releases none of them. It is safe for concurrent use.
func (d *Decrypter) Open(src io.ReaderAt) (*io.SectionReader, error) {
	if !d.authentic {
		return nil, ErrAuthentication
	}
	return io.NewSectionReader(&plaintext{stream: d.stream, src: src, macs: d.macs}, 0, d.size), nil
}

// chunkMACs make sure that later reads get the ciphertext that the tag covered.
// The tag cannot do that: it is for the whole, and whoever has the content key
// can forge it. So each piece gets a GMAC, under a random key that never leaves
// the process.
type chunkMACs struct {
	gmac        cipher.AEAD
	size, piece int64
	tags        []byte
	partial     []byte // the start of the next piece
}

const chunkMACSize = 16

func newChunkMACs(size int64) (*chunkMACs, error) {
	block, err := aes.NewCipher(random(16))
	if err != nil {
		return nil, err
	}
	// Pieces are small for the sake of small reads, but grow to keep their tags within 4 MiB.
	p := &chunkMACs{size: size, piece: 64 << 10}
	for size/p.piece*chunkMACSize > 4<<20 {
		p.piece *= 2
	}
	p.tags = make([]byte, 0, (size/p.piece+1)*chunkMACSize) // or Seal would copy them all for each new one
	p.gmac, err = cipher.NewGCM(block)
	return p, err
}

func (p *chunkMACs) length(i int64) int64 { return min(p.piece, p.size-i*p.piece) }

func (p *chunkMACs) appendTag(dst []byte, i int64, piece []byte) []byte {
	var nonce [12]byte
	binary.BigEndian.PutUint64(nonce[:], uint64(i))
	return p.gmac.Seal(dst, nonce[:], nil, piece)
}

func (p *chunkMACs) add(data []byte) {
	for len(data) > 0 {
		i := int64(len(p.tags) / chunkMACSize)
		missing := int(p.length(i)) - len(p.partial)
		piece := data[:min(missing, len(data))]
		data = data[len(piece):]
		if len(piece) < missing || len(p.partial) > 0 {
			p.partial = append(p.partial, piece...)
			piece = p.partial
		}
		if len(piece) == int(p.length(i)) {
			p.tags, p.partial = p.appendTag(p.tags, i, piece), p.partial[:0]
		}
	}
}

type plaintext struct {
	stream *chacha.Stream
	src    io.ReaderAt
	macs   *chunkMACs
	// recent holds *checkedPiece. A pool tends to give a goroutine back what it
	// put there, which is just the cache that neighbouring reads need.
	recent sync.Pool
}

type checkedPiece struct {
	index int64 // -1 unless data has been checked
	data  []byte
	tag   [chunkMACSize]byte
}

// ReadAt is only asked for ranges within the content.
func (p *plaintext) ReadAt(b []byte, off int64) (n int, err error) {
	piece, _ := p.recent.Get().(*checkedPiece)
	if piece == nil {
		piece = &checkedPiece{index: -1, data: make([]byte, p.macs.length(0))}
	}
	defer p.recent.Put(piece)
	for n < len(b) {
		at := off + int64(n)
		if err := p.load(piece, at/p.macs.piece); err != nil {
			return n, err
		}
		ciphertext := piece.data[at%p.macs.piece:]
		ciphertext = ciphertext[:min(len(ciphertext), len(b)-n)]
		p.stream.XOR(b[n:], ciphertext, chacha.BlockSize+at)
		n += len(ciphertext)
	}
	return n, nil
}

func (p *plaintext) load(piece *checkedPiece, i int64) error {
	if piece.index == i {
		return nil
	}
	piece.index, piece.data = -1, piece.data[:p.macs.length(i)]
	n, err := p.src.ReadAt(piece.data, i*p.macs.piece)
	if n < len(piece.data) && !errors.Is(err, io.EOF) && err != nil {
		return err
	}
	if subtle.ConstantTimeCompare(p.macs.appendTag(piece.tag[:0], i, piece.data[:n]), p.macs.tags[i*chunkMACSize:][:chunkMACSize]) != 1 {
		return ErrChanged
	}
	piece.index = i
	return nil
}
