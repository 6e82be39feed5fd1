package pack

import (
	"bytes"
	"crypto/sha256"
	"hash"
	"io"

	"example.com/capsule/crypt"
	"example.com/capsule/internal/sha256pair"
	"example.com/capsule/internal/zipfile"
	"example.com/capsule/manifest"
)

// An Encryption says how an entry is encrypted.
type Encryption struct {
	Key     *crypt.ContentKey
	Binding crypt.Binding
}

// AddEncrypted adds an entry that is a whole second ZIP, encrypted, and returns
// the hash of the ciphertext. addEntries fills that inner ZIP, whose plaintext
// never leaves memory. w must be the outermost ZIP.
func (w *Writer) AddEncrypted(name string, size Size, how Encryption, addEntries func(inner *Writer) error) (manifest.Hash, error) {
	e := &Entry{Entry: zipfile.Entry{Name: name}}
	w.entries = append(w.entries, e)

	var large *largeEntry
	var encrypter *crypt.Encrypter
	ciphertextHash := sha256.New()
	plaintext := &holdBack{limit: maxWholeSize - crypt.TagSize, open: func() (_ io.Writer, err error) {
		// At this alignment, the entry's hash and the file's hash work on the same blocks.
		large, err = w.beginLarge(e, size, sha256.BlockSize)
		if err != nil {
			return nil, err
		}
		// The ciphertext goes straight to the destination and the hashes, to save a copy.
		if err := w.output.fanout.Flush(); err != nil {
			return nil, err
		}
		encrypter, err = how.Key.EncryptTo(how.Binding, append(w.hashers(ciphertextHash), large.contentWriter(w.output))...)
		return encrypter, err
	}}
	defer func() {
		if encrypter != nil {
			encrypter.Abort()
		}
	}()

	inner := &Writer{dst: plaintext, opts: w.opts}
	if err := addEntries(inner); err != nil {
		return manifest.Hash{}, err
	}
	if err := inner.writeDirectory(); err != nil {
		return manifest.Hash{}, err
	}
	if encrypter == nil {
		ciphertext, err := encryptWhole(how, plaintext.held.Bytes())
		if err != nil {
			return manifest.Hash{}, err
		}
		e.SHA256 = sum(ciphertext)
		return e.SHA256, w.writeWhole(e, ciphertext)
	}
	if err := encrypter.Close(); err != nil {
		return manifest.Hash{}, err
	}
	e.SHA256 = manifest.Hash(ciphertextHash.Sum(nil))
	return e.SHA256, large.end()
}

// hashers returns the writers that feed an entry's content to its own hash and,
// unless that is computed afterwards, to the hash of the file.
func (w *Writer) hashers(entryHash hash.Hash) []io.Writer {
	if w.fillsHeaders() {
		return []io.Writer{entryHash}
	}
	return sha256pair.Writers(entryHash, w.output.hash)
}

func encryptWhole(how Encryption, plaintext []byte) ([]byte, error) {
	var ciphertext bytes.Buffer
	encrypter, err := how.Key.EncryptTo(how.Binding, &ciphertext)
	if err != nil {
		return nil, err
	}
	defer encrypter.Abort()
	if _, err := encrypter.Write(plaintext); err != nil {
		return nil, err
	}
	err = encrypter.Close()
	return ciphertext.Bytes(), err
}
