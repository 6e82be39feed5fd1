package zipfile

import (
	"bytes"
	"io"
	"unicode/utf8"

	"example.com/capsule/internal/problem"
)

var lookalikes = []struct {
	at           int
	magic, looks string
}{
	{0, "PK\x03\x04", "a ZIP whose end is missing, perhaps from a copy that was cut short"},
	{0, "age-encryption.org/", "an age file; open it with age"},
	{0, "-----BEGIN AGE ", "an age file; open it with age"},
	{0, "-----BEGIN PGP ", "OpenPGP data; open it with gpg"},
	{0, "-----BEGIN ", "a key or certificate in PEM form"},
	{0, "ssh-", "an SSH public key"},
	{0, "version https://git-lfs", "a Git LFS pointer; fetch the real file with git lfs pull"},
	{0, "UEsDB", "a ZIP encoded as base64; decode it first"},
	{0, "\x1f\x8b", "gzip data; decompress it first"},
	{0, "\x28\xb5\x2f\xfd", "zstd data; decompress it first"},
	{0, "\xfd7zXZ", "xz data; decompress it first"},
	{0, "BZh", "bzip2 data; decompress it first"},
	{0, "7z\xbc\xaf", "a 7z archive"},
	{0, "Rar!", "a RAR archive"},
	{0, "%PDF-", "a PDF document"},
	{0, "\x7fELF", "a program"},
	{257, "ustar", "a tar archive"},
	{0, "{", "JSON text"},
	{0, "<", "a web page or XML, perhaps from a download that failed"},
}

// notZip says what a file without an end record looks like.
func notZip(r io.ReaderAt, size int64) error {
	if size == 0 {
		return problem.New(problem.NotAZIP, "not a capsule: the file is empty")
	}
	head := make([]byte, min(size, 512))
	if err := readAt(r, head, 0); err != nil {
		return err
	}
	for _, l := range lookalikes {
		if len(head) > l.at && bytes.HasPrefix(head[l.at:], []byte(l.magic)) {
			return problem.New(problem.NotAZIP, "not a capsule: it looks like %s", l.looks)
		}
	}
	if utf8.Valid(head) && bytes.IndexByte(head, 0) < 0 {
		return problem.New(problem.NotAZIP, "not a capsule: it looks like plain text")
	}
	return problem.New(problem.NotAZIP, "not a capsule: a capsule is a ZIP file, and this is none")
}
