package crypt

import (
	"cmp"
	"context"
	"io"

	"example.com/capsule/crypt/internal/writeonce"
	"example.com/capsule/internal/chacha"
	"example.com/capsule/internal/pipeline"
)

// Storage holds ciphertext while it is written. An *os.File will do.
//
// Deprecated: ContentKey.EncryptTo takes any io.Writer.
type Storage interface {
	io.ReaderAt
	io.WriterAt
}

// A Writer encrypts content whose parts arrive in any order, from any number
// of goroutines. It refuses to write a position twice, which would reuse the
// keystream. The tag is computed behind the writes, by reading them back.
//
// Deprecated: Use an Encrypter, which reads nothing back.
type Writer struct {
	stream *chacha.Stream
	dst    Storage
	file   *writeonce.File
	mac    mac
	tagged chan error
}

// Encrypt starts the one message that a key from NewContentKey may encrypt.
// It must end with Close or Abort.
//
// Deprecated: Use EncryptTo, which takes any io.Writer and reads nothing back.
func (k *ContentKey) Encrypt(ctx context.Context, dst Storage, b Binding) (*Writer, error) {
	associated, err := b.marshal()
	if err != nil {
		return nil, err
	}
	return k.encrypt(ctx, dst, associated)
}

func (k *ContentKey) encrypt(ctx context.Context, dst Storage, associated []byte) (*Writer, error) {
	if err := k.claim(); err != nil {
		return nil, err
	}
	w := &Writer{stream: k.stream, dst: dst, file: writeonce.New(dst), mac: newMAC(k.stream, associated), tagged: make(chan error, 1)}
	go func() {
		defer context.AfterFunc(ctx, func() { w.file.Abort(ctx.Err()) })()
		_, err := pipeline.Copy(ctx, w.mac, w.file.NewReader())
		w.tagged <- err
		close(w.tagged)
	}()
	return w, nil
}

// WriteAt encrypts p as the content at off. It leaves p as it is.
//
// Deprecated: Use an Encrypter, and write the content in order.
func (w *Writer) WriteAt(p []byte, off int64) (written int, err error) {
	if off < 0 || int64(len(p)) > MaxContentSize-off {
		return 0, ErrTooLarge
	}
	chunk := pipeline.GetChunk()
	defer chunk.Release()
	for written < len(p) && err == nil {
		n, at := min(len(p)-written, len(chunk)), off+int64(written)
		w.stream.XOR(chunk[:n], p[written:written+n], chacha.BlockSize+at)
		n, err = w.file.WriteAt(chunk[:n], at)
		written += n
	}
	return written, err
}

// Close appends the tag. All writes must have returned, and left no gap.
// Whatever the outcome, the Storage is no longer in use afterwards.
func (w *Writer) Close() error {
	size, err := w.file.Close()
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
	w.file.Abort(errEnded)
	<-w.tagged
}
