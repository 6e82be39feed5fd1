package testenv

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// Snapshot describes everything at and below root, by relative path: type,
// mode, time, content or link target, and the first name of a hard link.
func Snapshot(root string) map[string]string {
	type file struct {
		name string
		info fs.FileInfo
	}
	tree, sameContent := map[string]string{}, map[[sha256.Size]byte][]file{}
	Do(filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		Do(err)
		name, info := filepath.ToSlash(Must(filepath.Rel(root, path))), Must(entry.Info())
		tree[name] = fmt.Sprint(info.Mode(), " ", info.ModTime().UTC())
		switch info.Mode().Type() {
		case fs.ModeSymlink:
			tree[name] += fmt.Sprintf(" -> %q", Must(os.Readlink(path)))
		case 0:
			sum := sha256.Sum256(Must(os.ReadFile(path)))
			sameContent[sum] = append(sameContent[sum], file{name, info})
			files := sameContent[sum]
			first := files[slices.IndexFunc(files, func(f file) bool { return os.SameFile(f.info, info) })]
			tree[name] += fmt.Sprintf(" %x = %q", sum, first.name)
		}
		return nil
	}))
	return tree
}
