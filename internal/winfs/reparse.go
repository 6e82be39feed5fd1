package winfs

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Attributes are the flags that Windows keeps with a file. See [MS-FSCC] 2.6.
type Attributes uint32

// The attributes that matter here.
const (
	ReadOnly           Attributes = 0x1
	Hidden             Attributes = 0x2
	SystemFile         Attributes = 0x4
	Directory          Attributes = 0x10
	Archive            Attributes = 0x20
	Normal             Attributes = 0x80
	ReparsePoint       Attributes = 0x400
	Offline            Attributes = 0x1000
	NotContentIndexed  Attributes = 0x2000
	RecallOnDataAccess Attributes = 0x400000
)

// A Tag says what kind of reparse point a file is. See [MS-FSCC] 2.1.2.1.
type Tag uint32

const (
	tagJunction   Tag = 0xA0000003
	tagSymlink    Tag = 0xA000000C
	tagAppAlias   Tag = 0x8000001B // as in AppData\Local\Microsoft\WindowsApps
	tagWSLSymlink Tag = 0xA000001D
	tagSocket     Tag = 0x80000023
	tagWSLPipe    Tag = 0x80000024
	tagWSLChar    Tag = 0x80000025
	tagWSLBlock   Tag = 0x80000026

	// nameSurrogate is set in each tag that makes a file stand for another.
	nameSurrogate Tag = 0x20000000
)

// Type returns the type of a file. Junctions count as symbolic links. A reparse
// point that only changes how content is stored, as those of OneDrive and of
// deduplication do, is an ordinary file or folder.
func Type(attributes Attributes, tag Tag) fs.FileMode {
	if attributes&ReparsePoint == 0 {
		tag = 0 // it is undefined then
	}
	switch {
	case tag == tagJunction, tag == tagSymlink, tag == tagAppAlias, tag == tagWSLSymlink:
		return fs.ModeSymlink
	case tag == tagSocket:
		return fs.ModeSocket
	case tag == tagWSLPipe:
		return fs.ModeNamedPipe
	case tag == tagWSLChar:
		return fs.ModeDevice | fs.ModeCharDevice
	case tag == tagWSLBlock:
		return fs.ModeDevice
	case tag&nameSurrogate != 0:
		return fs.ModeIrregular
	case attributes&Directory != 0:
		return fs.ModeDir
	}
	return 0
}

// IsPlaceholder reports whether reading a file would fetch its content from
// the cloud or from tape. Offline alone does not count: any user can set it,
// and could so hide a file from a seal.
func (a Attributes) IsPlaceholder() bool {
	const archived = Offline | ReparsePoint
	return a&Directory == 0 && (a&RecallOnDataAccess != 0 || a&archived == archived)
}

var errBadLink = errors.New("the link's target cannot be read")

// LinkTarget returns where a link leads, given its REPARSE_DATA_BUFFER.
func LinkTarget(data []byte) (string, error) {
	const headerSize, shortestBody = 8, 4
	if len(data) < headerSize+shortestBody {
		return "", errBadLink
	}
	var target string
	tag, body := Tag(binary.LittleEndian.Uint32(data)), data[headerSize:]
	switch tag {
	case tagJunction:
		target = targetIn(body, 8)
	case tagSymlink:
		target = targetIn(body, 12)
	case tagWSLSymlink: // a version, then the target's bytes
		target = string(body[4:])
	case tagAppAlias: // a version, then the package, the application and the program
		if parts := strings.Split(decodeName(body[4:]), "\x00"); len(parts) > 2 {
			target = parts[2]
		}
	default:
		return "", fmt.Errorf("it is a reparse point of the unknown kind %#x", uint32(tag))
	}
	if target == "" || strings.Contains(target, "\x00") {
		return "", errBadLink
	}
	return target, nil
}

// SubstituteName returns a link's target as a reparse point must hold it: with
// backslashes, and if it is absolute, after \??\. os.Root.Symlink sees to neither.
func SubstituteName(target string) string {
	target = backslashes(target)
	if volume := Volume(target); len(volume) > len("C:") || volume != "" && strings.HasPrefix(target[len(volume):], `\`) {
		return `\??\` + exact(target)[len(exactPrefix):]
	}
	return target
}

// targetIn returns the target that Windows follows, or "". The other name
// in the data is only for display, and can say anything.
func targetIn(body []byte, namesStart int) string {
	start := namesStart + int(binary.LittleEndian.Uint16(body))
	end := start + int(binary.LittleEndian.Uint16(body[2:]))
	if end > len(body) {
		return ""
	}
	return Plain(decodeName(body[start:end]))
}

// decodeName decodes UTF-16LE. Like package os, it keeps a lone surrogate as
// three bytes (WTF-8), so that the name still opens the same file.
func decodeName(data []byte) string {
	var name []byte
	for ; len(data) >= 2; data = data[2:] {
		r := rune(binary.LittleEndian.Uint16(data))
		if len(data) >= 4 {
			if pair := utf16.DecodeRune(r, rune(binary.LittleEndian.Uint16(data[2:]))); pair != utf8.RuneError {
				r, data = pair, data[2:]
			}
		}
		if utf16.IsSurrogate(r) {
			name = append(name, 0xE0|byte(r>>12), 0x80|byte(r>>6)&0x3F, 0x80|byte(r)&0x3F)
		} else {
			name = utf8.AppendRune(name, r)
		}
	}
	return string(name)
}

// A Stream is an alternate data stream of a file or folder.
type Stream struct {
	Name string // such as "Zone.Identifier"
	Size int64
}

// parseStreams reads a chain of FILE_STREAM_INFO, and leaves out the file's own content.
func parseStreams(data []byte) (streams []Stream, err error) {
	const nameStart = 24
	for len(data) >= nameStart {
		next, nameSize := int64(binary.LittleEndian.Uint32(data)), int64(binary.LittleEndian.Uint32(data[4:]))
		if nameStart+nameSize > int64(len(data)) || next > int64(len(data)) {
			break
		}
		name := strings.TrimSuffix(decodeName(data[nameStart:][:nameSize]), ":$DATA")
		if name = strings.TrimPrefix(name, ":"); name != "" {
			streams = append(streams, Stream{name, int64(binary.LittleEndian.Uint64(data[8:]))})
		}
		if next == 0 {
			// Small ones come first, so that a large one cannot use up a limit before them.
			slices.SortStableFunc(streams, func(a, b Stream) int { return cmp.Compare(a.Size, b.Size) })
			return streams, nil
		}
		data = data[next:]
	}
	return streams, errors.New("the list of alternate data streams is malformed")
}
