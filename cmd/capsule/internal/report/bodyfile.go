package report

import (
	"crypto"
	"encoding/hex"
	"io/fs"
	"strings"
	"time"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

// mactime splits a line at each "|", and then decodes what looks like %7C.
var bodyfileEscaper = strings.NewReplacer("%", "%25", "|", "%7C")

// PrintBodyfile writes an item's line in version 3 of the Sleuth Kit's body file format:
//
//	MD5|name|inode|mode|UID|GID|size|atime|mtime|ctime|crtime
//
// Times are whole seconds since 1970. Whatever was not recorded is 0.
func PrintBodyfile(c *ui.Console, it *evidence.Item) {
	sum, name := "0", text.Name(it.Name)
	if md5 := it.Sum(crypto.MD5); md5 != nil {
		sum = hex.EncodeToString(md5)
	}
	if it.Target != "" {
		name += " -> " + text.Name(it.Target)
	}
	if it.Status != evidence.Whole {
		name += " (" + string(it.Status) + ")"
	}
	var owner evidence.Owner
	if it.Owner != nil {
		owner = *it.Owner
	}
	c.Printf("%s|%s|%d|%s|%d|%d|%d|%d|%d|%d|%d\n", sum, bodyfileEscaper.Replace(name), it.Inode, bodyfileMode(it), owner.UID, owner.GID, it.Size,
		seconds(it.AccessTime), seconds(it.ModTime), seconds(it.ChangeTime), seconds(it.BirthTime))
}

func seconds(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.Unix()
}

// bodyfileTypes give the type as fls does, once for the name and once for the inode.
var bodyfileTypes = map[evidence.Type]string{
	evidence.File: "r/r", evidence.Folder: "d/d", evidence.Symlink: "l/l", evidence.Pipe: "p/p",
	evidence.Socket: "s/h", evidence.BlockDevice: "b/b", evidence.CharDevice: "c/c", evidence.Unknown: "-/-",
}

func bodyfileMode(it *evidence.Item) string {
	letters := []byte(it.Mode.Perm().String()[1:])
	for _, special := range []struct {
		bit           fs.FileMode
		place         int
		with, without byte // the permission to execute
	}{{fs.ModeSetuid, 2, 's', 'S'}, {fs.ModeSetgid, 5, 's', 'S'}, {fs.ModeSticky, 8, 't', 'T'}} {
		switch {
		case it.Mode&special.bit == 0:
		case letters[special.place] == 'x':
			letters[special.place] = special.with
		default:
			letters[special.place] = special.without
		}
	}
	return bodyfileTypes[it.Type] + string(letters)
}
