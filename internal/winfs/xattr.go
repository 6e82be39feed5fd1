package winfs

import (
	"encoding/binary"
	"strings"
)

// An inventory keeps streams and attributes as extended attributes, under the
// names by which Linux's ntfs-3g shows them.
const (
	// AttributesName holds the Attributes, as four bytes with the lowest first.
	AttributesName = "system.ntfs_attrib"
	// StreamPrefix, followed by a stream's name, holds the stream's content.
	StreamPrefix = "user."
)

// Encode returns the value for AttributesName. It returns false for the
// attributes that any new file or folder has, which are not worth recording.
func (a Attributes) Encode() (value string, remarkable bool) {
	return string(binary.LittleEndian.AppendUint32(nil, uint32(a))), a&^(Directory|Archive|Normal) != 0
}

// DecodeAttributes reverses Encode. A malformed value gives none.
func DecodeAttributes(value string) Attributes {
	if len(value) != 4 {
		return 0
	}
	return Attributes(binary.LittleEndian.Uint32([]byte(value)))
}

// StreamName returns the stream that an extended attribute can become. It
// refuses a name that would lead to the file's own content or to another file.
func StreamName(attribute string) (name string, ok bool) {
	name, ok = strings.CutPrefix(attribute, StreamPrefix)
	return name, ok && name != "" && !strings.ContainsAny(name, ":/\\\x00")
}
