package restore

import (
	"encoding/binary"
	"io/fs"
	"slices"

	"example.com/capsule/capsule/evidence"
)

// The extended attributes in which Linux keeps POSIX access control lists.
const (
	accessACL  = "system.posix_acl_access"
	defaultACL = "system.posix_acl_default" // of a folder, for what is made in it later
)

// foreignACLs are lists of other kinds, which are neither interpreted nor restored.
var foreignACLs = []string{"system.nfs4_acl", "system.richacl"}

// A list is a version, then entries of a tag, permissions and an id, all
// little-endian: see include/uapi/linux/posix_acl_xattr.h.
const (
	aclVersion    = 2
	aclHeaderSize = 4
	aclEntrySize  = 8

	tagOwner       = 0x01
	tagNamedUser   = 0x02
	tagOwningGroup = 0x04
	tagNamedGroup  = 0x08
	tagMask        = 0x10
	tagOthers      = 0x20
)

// allowedWithoutACL returns the permission bits that an item may keep if its
// access control list is not restored, so that nobody gains by the loss.
func allowedWithoutACL(it *evidence.Item) fs.FileMode {
	allowed := fs.ModePerm
	if it.AttributesError() != "" { // a list may be among what could not be read
		allowed = ownerOnly
	}
	for _, a := range it.Attributes() {
		switch {
		case slices.Contains(foreignACLs, a.Name):
			return ownerOnly
		case a.Name == accessACL:
			allowed = allowedByACL([]byte(a.Value))
		}
	}
	return allowed
}

const ownerOnly fs.FileMode = 0o700

// allowedByACL returns the widest mode that grants nobody more than the list does.
//
// With a list, the group bits of a mode are the list's mask, and not what the
// owning group may do. A list can also give a named user or group less than
// everyone else. Without it they would count as the group or as others, so
// those can keep only what all who might join them had.
func allowedByACL(list []byte) fs.FileMode {
	if len(list) <= aclHeaderSize || (len(list)-aclHeaderSize)%aclEntrySize != 0 || binary.LittleEndian.Uint32(list) != aclVersion {
		return ownerOnly
	}
	var group, others fs.FileMode
	mask, namedUsers, allNamed := fs.FileMode(7), fs.FileMode(7), fs.FileMode(7)
	hasNamed := false
	for entry := range slices.Chunk(list[aclHeaderSize:], aclEntrySize) {
		permissions := fs.FileMode(binary.LittleEndian.Uint16(entry[2:]) & 7)
		switch binary.LittleEndian.Uint16(entry) {
		case tagOwner:
		case tagOwningGroup:
			group = permissions
		case tagOthers:
			others = permissions
		case tagMask:
			mask = permissions
		case tagNamedUser:
			namedUsers &= permissions
			allNamed &= permissions
			hasNamed = true
		case tagNamedGroup:
			allNamed &= permissions
			hasNamed = true
		default:
			return ownerOnly
		}
	}
	if hasNamed {
		others &= allNamed & mask
	}
	return ownerOnly | (group&mask&namedUsers)<<3 | others
}
