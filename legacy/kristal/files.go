package kristal

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"syscall"

	"example.com/capsule/internal/pipeline"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy"
	"example.com/capsule/legacy/internal/conclude"
	"example.com/capsule/legacy/internal/form"
)

var errNoFiles = errors.New("the artifact is an Exchange, which lists no files to check")

// A packFile is an element of a manifest's files.
type packFile struct {
	path   string
	sha256 []byte
	size   *int64
}

func readPackFile(n form.Node) packFile {
	path := n.Object().Get("path")
	f := packFile{path: strings.TrimPrefix(path.Text(), "./"), sha256: n.Get("sha256").Hex(sha256.Size)}
	path.Require(fs.ValidPath(f.path) && f.path != "." && !strings.ContainsAny(f.path, "\\\x00"), "a path inside the pack, with / between its parts")
	if size := n.Get("size_bytes"); size.Present() {
		f.size = new(size.Int())
	}
	return f
}

// checkFiles compares each file that a manifest lists, and returns their number.
func (a *artifact) checkFiles(ctx context.Context, pack fs.FS) (count int, err error) {
	if a.kind != RuntimePackManifest {
		return 0, errNoFiles
	}
	for n := range a.doc.Get("files").Elements() {
		if f := readPackFile(n); n.Err() == nil {
			if err := f.check(ctx, pack); err != nil {
				return 0, err
			}
			count++
		}
	}
	return count, a.doc.Err()
}

func (f packFile) check(ctx context.Context, pack fs.FS) error {
	differs := func(how string, args ...any) error {
		return conclude.Invalid(legacy.FileMismatch, "the file %s %s", text.Quote(f.path), fmt.Sprintf(how, args...))
	}
	switch info, err := fs.Stat(pack, f.path); {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, syscall.ENOTDIR), errors.Is(err, syscall.ENAMETOOLONG), errors.Is(err, syscall.ELOOP):
		return differs("is missing")
	case err != nil:
		return conclude.CannotCheck(err)
	case !info.Mode().IsRegular(): // opening a pipe could wait for ever
		return differs("is not a regular file")
	}
	file, err := pack.Open(f.path)
	if err != nil {
		return conclude.CannotCheck(err)
	}
	defer io.Closer(file).Close()
	hash := sha256.New()
	switch size, err := pipeline.Copy(ctx, hash, file); {
	case err != nil:
		return conclude.CannotCheck(err)
	case f.size != nil && size != *f.size:
		return differs("has %d bytes, not the manifest's %d", size, *f.size)
	case !bytes.Equal(hash.Sum(nil), f.sha256):
		return differs("does not have the manifest's SHA-256")
	}
	return nil
}
