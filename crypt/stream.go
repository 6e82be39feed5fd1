package crypt

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/gowebpki/jcs"
	"golang.org/x/crypto/poly1305" //nolint:staticcheck // deprecated as a general MAC; this is RFC 8439's own use, streamed

	"example.com/capsule/chain"
	"example.com/capsule/internal/chacha"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/pipeline"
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

// marshal returns the associated data, in the canonical form of RFC 8785.
func (b Binding) marshal() ([]byte, error) {
	members, err := ijson.MarshalIndent(struct {
		Version    manifest.Version   `json:"version"`
		ID         manifest.ID        `json:"capsule_id"`
		FirstEvent *chain.Hash        `json:"first_event_hash"`
		Originator manifest.PublicKey `json:"originator_public_key"`
		Manifest   manifest.Hash      `json:"manifest_hash,omitzero"`
		Cipher     string             `json:"cipher"`
	}{b.Version, b.ID, ijson.OrNull(b.FirstEvent), b.Originator, b.Manifest, Cipher})
	if err != nil {
		return nil, err
	}
	return jcs.Transform(members)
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

// An Encrypter encrypts content from front to back. It is not safe for concurrent use.
type Encrypter struct {
	stream  *chacha.Stream
	mac     mac
	out     *pipeline.Fanout
	written int64
	tagged  bool  // what follows is the tag, which the MAC must not be given
	err     error // once set, the message can get no tag
}

// EncryptTo starts the one message that a key from NewContentKey may encrypt.
// It must end with Close or Abort.
//
// Every dst gets the whole message, each on a goroutine of its own, so a hash of
// the ciphertext can be computed while it is written.
func (k *ContentKey) EncryptTo(b Binding, dst ...io.Writer) (*Encrypter, error) {
	associated, err := b.marshal()
	if err != nil {
		return nil, err
	}
	return k.encryptTo(associated, dst...)
}

func (k *ContentKey) encryptTo(associated []byte, dst ...io.Writer) (*Encrypter, error) {
	if err := k.claim(); err != nil {
		return nil, err
	}
	e := &Encrypter{stream: k.stream, mac: newMAC(k.stream, associated)}
	authenticate := pipeline.WriterFunc(func(ciphertext []byte) error {
		if !e.tagged {
			e.mac.add(ciphertext)
		}
		return nil
	})
	e.out = pipeline.NewFanout(append([]io.Writer{authenticate}, dst...)...)
	return e, nil
}

// claim makes sure that no keystream position serves for two plaintexts.
func (k *ContentKey) claim() error {
	if !k.fresh.Swap(false) {
		return errors.New("a content key encrypts one message only")
	}
	return nil
}

// Write encrypts p as the next part of the content. It leaves p as it is.
func (e *Encrypter) Write(p []byte) (n int, err error) {
	if e.err == nil && int64(len(p)) > MaxContentSize-e.written {
		e.err = ErrTooLarge
	}
	if e.err != nil {
		return 0, e.err
	}
	n, e.err = e.out.Transform(p, func(dst, src []byte) {
		e.stream.XOR(dst, src, chacha.BlockSize+e.written)
		e.written += int64(len(src))
	})
	return n, e.err
}

// Close appends the tag, unless a Write has failed. Whatever the outcome, no
// destination is in use afterwards.
func (e *Encrypter) Close() error {
	defer e.Abort()
	if e.err != nil {
		return e.err
	}
	if err := e.out.Flush(); err != nil {
		return err
	}
	tag := e.mac.finish(e.written).Sum(nil)
	e.tagged = true
	if _, err := e.out.Write(tag); err != nil {
		return err
	}
	return e.out.Close()
}

// Abort ends the message without a tag. After Close it does nothing.
func (e *Encrypter) Abort() {
	e.err = errEnded
	e.out.Abort()
}

var errEnded = errors.New("the encrypted content has ended")
