// Package evidence finds files as they lie on a disk, and keeps what a ZIP
// entry cannot: exact names, types, modes, owners, times, links, and what was
// left out. Collect gathers the items for capsule.Seal, which stores their
// Inventory as a signed file. Its format is in docs/inventory.md.
//
// A Walker yields the same items one at a time, for trees that are too large
// to hold. Compare tells how a disk differs from what a capsule recorded.
package evidence

import (
	"crypto"
	"io/fs"
	"time"

	"example.com/capsule/manifest"
)

// Root is the folder of a capsule that holds the evidence.
const Root = "payload"

// A Type is the kind of thing that an Item is.
type Type string

// The types of item. Only a File has content.
const (
	File        Type = "file"
	Folder      Type = "dir"
	Symlink     Type = "symlink"
	Pipe        Type = "fifo"
	Socket      Type = "socket"
	BlockDevice Type = "block_device"
	CharDevice  Type = "char_device"
	Unknown     Type = "unknown"
)

// A Status says what became of an Item.
type Status string

// The statuses of an item.
const (
	Whole      Status = ""           // recorded as it was
	Changed    Status = "changed"    // stored as it read, but it changed during the seal
	Partial    Status = "partial"    // stored as far as it could be read, or with zeros for bad sectors
	Unreadable Status = "unreadable" // left out
	Missing    Status = "missing"    // left out: it vanished, or never existed
	Excluded   Status = "excluded"   // left out on request
)

// Omitted reports whether the item was left out.
func (s Status) Omitted() bool { return s == Unreadable || s == Missing || s == Excluded }

// Faulty reports whether the item makes a capsule incomplete. Exclusions do not.
func (s Status) Faulty() bool { return s != Whole && s != Excluded }

// An Owner is the user and group of an item. The names are empty if unknown.
type Owner struct {
	UID, GID    uint32
	User, Group string
}

// An Item is one thing that was found.
type Item struct {
	// Name is the path within the capsule, such as "payload/log/syslog". It
	// holds the exact bytes found, which need not be UTF-8.
	Name   string
	Type   Type
	Status Status
	Detail string // the cause of the status

	Size   int64         // of the content; until it is read, as stated
	SHA256 manifest.Hash // of the content, before any compression
	// StatedSize is set if the file system gave another size than was read.
	StatedSize *int64
	// Entry names the ZIP entry that holds the content, if it is Stored.
	Entry      string
	Compressed bool // the entry is zstd

	HasMode    bool
	Mode       fs.FileMode // permissions, with the setuid, setgid and sticky bits
	Owner      *Owner      // nil if not recorded
	ModTime    time.Time   // zero if not recorded
	ChangeTime time.Time   // of the metadata; zero if not recorded
	AccessTime time.Time   // from before the item was read; zero if not recorded
	BirthTime  time.Time   // zero if not recorded
	Inode      uint64      // zero if not recorded
	Target     string      // of a Symlink, in its exact bytes
	HardLink   string      // the Name of an earlier item that is the same file

	rare    *rareMembers // nil for most items
	origin  *origin      // nil for an item of a stored inventory
	id      fileID
	reading readMethod
	follow  bool // its path may end in a link, which is then followed
	implied bool // a folder that is only on the way to a source, and was not listed
	opened  bool
}

// A readMethod says how the content of a file is obtained.
type readMethod uint8

const (
	readAsFile   readMethod = iota
	readAsStream            // a pipe, a character device or an io.Reader
	readAsDevice            // a block device
)

// rareMembers are kept apart from an Item, since few items have any.
type rareMembers struct {
	followed        string
	attributes      []Attribute
	attributesError string
	md5, sha1       []byte
	unreadable      []Range
	holes           int64
	// The entries that hold the attributes and the ranges, until
	// Inventory.LoadAttachments has read them.
	attributesEntry, unreadableEntry string

	// Only the items of a volume have these.
	piece     *Piece
	linkGroup int64
	supplier  supplier
}

// details returns the rare members for reading.
func (it *Item) details() rareMembers {
	if it.rare == nil {
		return rareMembers{}
	}
	return *it.rare
}

// editDetails returns the rare members for writing. They are copied first,
// because a copy of the Item may share them.
func (it *Item) editDetails() *rareMembers {
	it.rare = new(it.details())
	return it.rare
}

// An Attribute is an extended attribute. Linux keeps access control lists,
// capabilities and SELinux labels in them. Both members may hold any bytes.
type Attribute struct{ Name, Value string }

// A Range is a run of bytes within a file.
type Range struct {
	Offset int64 `json:"offset"`
	Length int64 `json:"length"`
}

// Followed returns the path that was really read, if the path that was named
// for this item led through a symbolic link. Otherwise it returns "".
func (it *Item) Followed() string { return it.details().followed }

// Attributes returns the extended attributes, sorted by name. The caller must not change them.
func (it *Item) Attributes() []Attribute { return it.details().attributes }

// AttributesError says why Attributes may lack some, or is empty: they could not
// be recorded, or Inventory.LoadAttachments has not loaded them.
func (it *Item) AttributesError() string {
	if it.details().attributesEntry != "" {
		return "they are in an attachment that was not read"
	}
	return it.details().attributesError
}

// UnreadableRanges returns, in order, the parts of a Partial file that are
// stored as zeros because they could not be read.
func (it *Item) UnreadableRanges() []Range { return it.details().unreadable }

// Holes returns about how many bytes of a sparse file take no room on its
// disk. It is zero for less than 1 MiB, and for an item of a stored inventory.
func (it *Item) Holes() int64 { return it.details().holes }

// Sum returns the hash of the content, or nil if that one was not recorded.
// Every stored file has crypto.SHA256; Options.Hashes adds others.
func (it *Item) Sum(h crypto.Hash) []byte {
	switch {
	case !it.Stored():
		return nil
	case h == crypto.SHA256:
		return it.SHA256[:]
	case h == crypto.MD5:
		return it.details().md5
	case h == crypto.SHA1:
		return it.details().sha1
	}
	return nil
}

// Stored reports whether the capsule holds content for the item.
func (it *Item) Stored() bool { return it.Type == File && !it.Status.Omitted() }

const keptModeBits = fs.ModePerm | fs.ModeSetuid | fs.ModeSetgid | fs.ModeSticky

var specialBits = [...]struct {
	mode fs.FileMode
	unix uint32
}{{fs.ModeSetuid, 0o4000}, {fs.ModeSetgid, 0o2000}, {fs.ModeSticky, 0o1000}}

// UnixMode returns the mode as chmod takes it, such as 0o4755.
func (it *Item) UnixMode() uint32 {
	mode := uint32(it.Mode.Perm())
	for _, bit := range specialBits {
		if it.Mode&bit.mode != 0 {
			mode |= bit.unix
		}
	}
	return mode
}

func fromUnixMode(unix uint32) fs.FileMode {
	mode := fs.FileMode(unix).Perm()
	for _, bit := range specialBits {
		if unix&bit.unix != 0 {
			mode |= bit.mode
		}
	}
	return mode
}
