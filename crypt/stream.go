package crypt

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"io"

	"golang.org/x/crypto/poly1305" //nolint:staticcheck // deprecated as a general MAC; this is RFC 8439's own use, streamed

	"example.com/capsule/chain"
	"example.com/capsule/internal/chacha"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/tape"
	"example.com/capsule/manifest"
)

const (
	// TagSize is the size of the tag that follows the ciphertext.
	TagSize = poly1305.TagSize
	// MaxContentSize is the cipher's own limit: 256 GiB, less the block that keys the tag.
	MaxContentSize int64 = chacha.Length - chacha.BlockSize
)

var (
	// ErrAuthentication means that the ciphertext, its key or its Binding is not what was sealed.
	ErrAuthentication = errors.New("the encrypted content does not match its tag")
	// ErrTooLarge means that the content is past MaxContentSize.
	ErrTooLarge = errors.New("encrypted content is limited to 256 GiB less 64 bytes")
)

// A Binding ties encrypted content to its capsule, as the associated data.
type Binding struct {
	Version    manifest.Version
	ID         manifest.ID
	FirstEvent chain.Hash
	Originator manifest.PublicKey
	// Manifest, unless zero, adds the outer manifest's hash. The specification
	// asks for it, but other implementations neither write nor read it.
	Manifest manifest.Hash
}

func (b Binding) marshal() ([]byte, error) {
	return ijson.Marshal(struct {
		Version    manifest.Version   `json:"version"`
		ID         manifest.ID        `json:"capsule_id"`
		FirstEvent *chain.Hash        `json:"first_event_hash"`
		Originator manifest.PublicKey `json:"originator_public_key"`
		Manifest   manifest.Hash      `json:"manifest_hash,omitzero"`
		Cipher     string             `json:"cipher"`
	}{b.Version, b.ID, ijson.OrNull(b.FirstEvent), b.Originator, b.Manifest, Cipher})
}

// mac computes the tag of RFC 8439, section 2.8, as ciphertext is written to it.
type mac struct {
	*poly1305.MAC
	associated int
}

func newMAC(stream *chacha.Stream, associated []byte) mac {
	var key [32]byte
	stream.XOR(key[:], key[:], 0)
	m := mac{poly1305.New(&key), len(associated)}
	m.add(associated, padding(int64(len(associated))))
	return m
}

// finish follows the last of size bytes of ciphertext.
func (m mac) finish(size int64) mac {
	lengths := binary.LittleEndian.AppendUint64(nil, uint64(m.associated))
	m.add(padding(size), binary.LittleEndian.AppendUint64(lengths, uint64(size)))
	return m
}

func (m mac) add(parts ...[]byte) {
	for _, part := range parts {
		_, _ = m.Write(part) // a MAC's Write never fails
	}
}

func padding(size int64) []byte { return make([]byte, -size&15) }

// Storage holds ciphertext while it is written. An *os.File will do.
type Storage interface {
	io.ReaderAt
	io.WriterAt
}

// A Writer encrypts content whose parts arrive in any order, from any number
// of goroutines. It refuses to write a position twice, which would reuse the
// keystream. The tag is computed behind the writes, by reading them back.
type Writer struct {
	stream *chacha.Stream
	dst    Storage
	tape   *tape.Tape
	mac    mac
	tagged chan error
}

// Encrypt starts the one message that a key from NewContentKey may encrypt.
// It must end with Close or Abort.
func (k *ContentKey) Encrypt(ctx context.Context, dst Storage, b Binding) (*Writer, error) {
	associated, err := b.marshal()
	if err != nil {
		return nil, err
	}
	return k.encrypt(ctx, dst, associated)
}

func (k *ContentKey) encrypt(ctx context.Context, dst Storage, associated []byte) (*Writer, error) {
	if !k.fresh.Swap(false) {
		return nil, errors.New("a content key encrypts one message only")
	}
	w := &Writer{stream: k.stream, dst: dst, tape: tape.New(dst), mac: newMAC(k.stream, associated), tagged: make(chan error, 1)}
	go func() {
		defer context.AfterFunc(ctx, func() { w.tape.Abort(ctx.Err()) })()
		_, err := pipeline.Copy(ctx, w.mac, w.tape.Follow())
		w.tagged <- err
		close(w.tagged)
	}()
	return w, nil
}

// WriteAt encrypts p as the content at off. It leaves p as it is.
func (w *Writer) WriteAt(p []byte, off int64) (written int, err error) {
	if off < 0 || int64(len(p)) > MaxContentSize-off {
		return 0, ErrTooLarge
	}
	chunk := pipeline.GetChunk()
	defer chunk.Release()
	for written < len(p) && err == nil {
		n, at := min(len(p)-written, len(chunk)), off+int64(written)
		w.stream.XOR(chunk[:n], p[written:written+n], chacha.BlockSize+at)
		n, err = w.tape.WriteAt(chunk[:n], at)
		written += n
	}
	return written, err
}

// Close appends the tag. All writes must have returned, and left no gap.
// Whatever the outcome, the Storage is no longer in use afterwards.
func (w *Writer) Close() error {
	size, err := w.tape.Close()
	tagErr, first := <-w.tagged
	if !first {
		return errEnded
	} else if err := cmp.Or(err, tagErr); err != nil {
		return err
	}
	_, err = w.dst.WriteAt(w.mac.finish(size).Sum(nil), size)
	return err
}

// Abort ends the message without a tag. All writes must have returned.
func (w *Writer) Abort() {
	w.tape.Abort(errEnded)
	<-w.tagged
}

var errEnded = errors.New("the encrypted content has ended")
