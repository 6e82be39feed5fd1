//go:build unix

package testenv

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
)

// Snapshot describes everything at and below root, by relative path: type,
// mode, time, content or link target, and the first name of a hard link.
func Snapshot(root string) map[string]string {
	tree, first := map[string]string{}, map[uint64]string{}
	Do(filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		Do(err)
		name, info := Must(filepath.Rel(root, path)), Must(entry.Info())
		tree[name] = fmt.Sprint(info.Mode(), " ", info.ModTime().UTC())
		switch stat, _ := info.Sys().(*syscall.Stat_t); info.Mode().Type() {
		case fs.ModeSymlink:
			tree[name] += fmt.Sprintf(" -> %q", Must(os.Readlink(path)))
		case 0:
			if first[stat.Ino] == "" {
				first[stat.Ino] = name
			}
			tree[name] += fmt.Sprintf(" %x = %q", sha256.Sum256(Must(os.ReadFile(path))), first[stat.Ino])
		}
		return nil
	}))
	return tree
}
