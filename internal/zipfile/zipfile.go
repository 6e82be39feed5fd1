// Package zipfile reads and writes the narrow kind of ZIP that a capsule is:
// stored entries that, with their directory, account for every byte of the file.
//
// General ZIP packages do not serve here. Their writers cannot prepare entries
// side by side or choose the form of each header, and their readers forgive the
// very ambiguities that let two programs see different files in one archive.
package zipfile

import (
	"encoding/binary"
	"strings"
	"unicode/utf8"

	"example.com/capsule/internal/problem"
)

// Limits of one archive.
const (
	MaxEntries = 1_000_000
	MaxName    = 4096
)

// An Entry is one stored file.
type Entry struct {
	Name   string
	Header int64 // offset of the local header
	Data   int64 // offset of the content
	Size   int64
	CRC    uint32
	// Descriptor says that the CRC and the size follow the content, in a data descriptor.
	Descriptor bool
	// LongDescriptor says that the sizes in that descriptor have eight bytes. Only Open sets it.
	LongDescriptor bool
}

const (
	localSignature      = 0x04034b50
	centralSignature    = 0x02014b50
	descriptorSignature = 0x08074b50
	end64Signature      = 0x06064b50
	locatorSignature    = 0x07064b50
	endSignature        = 0x06054b50

	localSize   = 30
	centralSize = 46
	end64Size   = 56
	locatorSize = 20
	endSize     = 22

	zip64Field       = 0x0001
	unicodePathField = 0x7075
	paddingField     = 0xa220 // APPNOTE's "growth hint", which readers skip

	flagDescriptor = 1 << 3
	flagUTF8       = 1 << 11
	flagsEncrypted = 1<<0 | 1<<5 | 1<<6 | 1<<13 // with bit 5, patch data

	// A field at its maximum says that the true value is in a ZIP64 record.
	max16 = 0xffff
	max32 = 0xffffffff
)

var le = binary.LittleEndian

// CheckName returns a *problem.Error unless name can be a file's entry name.
func CheckName(name string) error {
	if len(name) > MaxName {
		return problem.New(problem.LimitExceeded, "the path has %d bytes, over the limit of %d", len(name), MaxName).At(name[:MaxName])
	}
	if reason := unsafeName(name); reason != "" {
		return problem.New(problem.UnsafePath, "the path %s", reason).At(name)
	}
	return nil
}

func unsafeName(name string) string {
	switch {
	case name == "":
		return "is empty"
	case strings.IndexByte(name, 0) >= 0:
		return "holds a NUL byte"
	case !utf8.ValidString(name):
		return "is not UTF-8"
	case name[0] == '/', hasDrive(name):
		return "is absolute"
	}
	for segment := range strings.SplitSeq(name, "/") {
		if segment == "" || segment == "." {
			return `has an empty or "." segment`
		}
		for part := range strings.SplitSeq(segment, `\`) {
			if part == ".." {
				return `has a ".." segment`
			}
		}
	}
	return ""
}

func hasDrive(name string) bool {
	letter := name[0] | 0x20
	return len(name) > 2 && 'a' <= letter && letter <= 'z' && name[1] == ':' && (name[2] == '/' || name[2] == '\\')
}
