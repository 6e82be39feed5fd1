// Package evidence finds files as they lie on a disk, and keeps what a ZIP
// entry cannot: exact names, types, modes, owners, times, links, and what was
// left out. Collect gathers the items for capsule.Seal, which stores their
// Inventory as a signed file. Its format is in docs/inventory.md.
//
// Extended attributes and access control lists are not kept.
package evidence

import (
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
	Partial    Status = "partial"    // stored as far as it could be read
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
	Target     string      // of a Symlink, in its exact bytes
	HardLink   string      // the Name of an earlier item that is the same file

	origin *origin
	id     fileID
	opened bool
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
