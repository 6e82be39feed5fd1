package restore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"time"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/text"
	"example.com/capsule/internal/winfs"
)

// A node is an item that has been made on the disk.
type node struct {
	dir  *folder
	base string
	file *os.File // open; nil for a symbolic link
}

// finishFolders sets the metadata of the folders at the top, or of all others.
// Children come first, since a folder's mode may shut us out of it.
func (s *Stage) finishFolders(ctx context.Context, top *folder, atTop bool) error {
	c := &Cursor{top: top}
	defer c.Release()
	for _, it := range slices.Backward(s.folders) {
		if atTop != strings.Contains(it.Name, "/") {
			err := c.at(s.path(it.Name), func(dir *folder, base string) error { return s.openAndSetMetadata(dir, base, it) })
			if err := errors.Join(err, ctx.Err()); err != nil {
				return s.describe(it.Name, err)
			}
		}
	}
	return nil
}

func (s *Stage) openAndSetMetadata(dir *folder, base string, it *evidence.Item) error {
	f, err := dir.open(base)
	if err != nil {
		return err
	}
	return errors.Join(s.setMetadata(node{dir, base, f}, it), f.Close())
}

// setMetadata restores an item's owner, attributes, time and mode, as far as
// that is wanted and possible, and reports the rest as shortfalls.
func (s *Stage) setMetadata(n node, it *evidence.Item) error {
	withOwner := s.sameOwner && it.Owner != nil
	if withOwner {
		if err := n.setOwner(it.Owner.UID, it.Owner.GID); err != nil {
			return fmt.Errorf("setting the owner to %d:%d: %w", it.Owner.UID, it.Owner.GID, withoutPath(err))
		}
	}
	hasMode := it.HasMode && n.file != nil
	if hasMode && s.inheritsACL {
		if err := dropInheritedACL(n.file); err != nil {
			return fmt.Errorf("removing the access control list that it inherited: %w", err)
		}
	}
	hasACL, err := s.setAttributes(n, it, withOwner)
	if err != nil {
		return err
	}
	if !it.ModTime.IsZero() {
		if err := n.setModTime(it.ModTime); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
	}
	// File systems clamp and round times without a word, so look at the result.
	mode, modified, err := n.stat()
	if err != nil {
		return err
	}
	if reason := timeShortfall(it.ModTime, modified); reason != "" {
		s.fellShort(it, reason)
	}
	if !hasMode {
		return nil
	}
	wanted := s.safeMode(it, hasACL)
	if mode == wanted {
		return nil
	}
	err = n.setMode(wanted)
	if unsupported(err) {
		s.fellShort(it, fmt.Sprintf("this file system cannot hold its mode %04o", it.UnixMode()))
		return nil
	}
	return err
}

// timeShortfall says how the time that an item got differs from the recorded one, or returns "".
func timeShortfall(recorded, got time.Time) string {
	const stepOfNTFS, stepOfFAT = 100 * time.Nanosecond, 2 * time.Second
	switch off := got.Sub(recorded).Abs(); {
	case recorded.IsZero() || off < stepOfNTFS:
		return ""
	case off <= stepOfFAT: // the same words for all, so that a report can count them
		return "this file system rounds its time, by at most 2 seconds"
	}
	return "this file system cannot hold its exact time " + recorded.UTC().Format(time.RFC3339Nano)
}

// stat returns the mode without the type, and the modification time.
func (n node) stat() (fs.FileMode, time.Time, error) {
	if n.file == nil {
		_, modified, err := n.dir.lstat(n.base)
		return 0, modified, err
	}
	info, err := n.file.Stat()
	if err != nil {
		return 0, time.Time{}, err
	}
	return info.Mode() &^ fs.ModeType, info.ModTime(), nil
}

// safeMode returns the recorded mode, less whatever would give new rights.
func (s *Stage) safeMode(it *evidence.Item, hasACL bool) fs.FileMode {
	mode := it.Mode &^ fs.ModeSetuid
	if it.Type != evidence.Folder { // on a folder, setgid only passes the group on
		mode &^= fs.ModeSetgid
	}
	if mode != it.Mode {
		s.fellShort(it, fmt.Sprintf("restored without the setuid or setgid bit of its mode %04o", it.UnixMode()))
	}
	if hasACL {
		return mode
	}
	narrowed := mode &^ (fs.ModePerm &^ allowedWithoutACL(it))
	if narrowed != mode {
		s.fellShort(it, fmt.Sprintf("restored with mode %04o, since without an access control list its mode %04o could give wider access", uint32(narrowed.Perm()), it.UnixMode()))
	}
	return narrowed
}

// setAttributes restores the user's own attributes and, with the owner, the
// access control lists, whose numeric ids mean nothing without it. All others,
// such as capabilities and SELinux labels, would change what the system allows.
// It reports whether the item now has its access control list.
func (s *Stage) setAttributes(n node, it *evidence.Item, withOwner bool) (hasACL bool, err error) {
	var refused, needOwner, failed []string
	var failure error
	// The names are sorted, so going backward sets "user." attributes before a
	// list can take away the permission to do that.
	for _, a := range slices.Backward(it.Attributes()) {
		isACL := a.Name == accessACL || a.Name == defaultACL
		switch {
		case a.Name == winfs.AttributesName && (n.file == nil || runtime.GOOS != "windows"):
			// Like a birth time, it has no counterpart here, and nearly every item may have it.
		case n.file == nil || !isACL && !isHarmless(a.Name, runtime.GOOS):
			refused = append(refused, a.Name)
		case isACL && !withOwner:
			needOwner = append(needOwner, a.Name)
		case len(failed) >= maxFailedAttributes && !isACL:
			failed = append(failed, a.Name)
		default:
			err := n.setAttribute(a.Name, a.Value)
			switch {
			case errors.Is(err, syscall.EIO):
				return false, err
			case err != nil:
				failed, failure = append(failed, a.Name), err
			case a.Name == accessACL:
				hasACL = true
			}
		}
	}
	if len(refused) > 0 {
		s.fellShort(it, "restored without "+listAttributes(refused)+", of a kind that is only recorded")
	}
	if len(needOwner) > 0 {
		s.fellShort(it, "restored without its access control list, which is only restored together with the owner")
	}
	if len(failed) > 0 {
		s.fellShort(it, fmt.Sprintf("restored without %s, which this file system did not take: %v", listAttributes(failed), failure))
	}
	return hasACL, nil
}

// isHarmless reports whether an attribute can be set on a system without giving any right.
func isHarmless(attribute, system string) bool {
	switch attribute {
	case winfs.AttributesName:
		return system == "windows"
	case "com.apple.quarantine", "com.apple.FinderInfo", "com.apple.ResourceFork":
		return system == "darwin"
	}
	return strings.HasPrefix(attribute, "user.") || system == "darwin" && strings.HasPrefix(attribute, "com.apple.metadata:")
}

// maxFailedAttributes is how many attributes of one item may fail before the rest are given up.
const maxFailedAttributes = 100

// listAttributes names a few attributes, which it is given in reverse order.
func listAttributes(reversed []string) string {
	const shown = 3
	var quoted []string
	for _, name := range slices.Backward(reversed[max(0, len(reversed)-shown):]) {
		quoted = append(quoted, text.Quote(name))
	}
	list := strings.Join(quoted, ", ")
	switch {
	case len(reversed) == 1:
		return "the extended attribute " + list
	case len(reversed) > shown:
		list += fmt.Sprintf(" and %d more", len(reversed)-shown)
	}
	return "the extended attributes " + list
}
