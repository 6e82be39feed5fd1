//go:build unix

package evidence

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// absolutePath is filepath.Abs, but follows links up to the last "..", since
// the parent of a linked folder is not the parent of its name.
func absolutePath(name string) (string, error) {
	end := strings.LastIndex("/"+filepath.ToSlash(name)+"/", "/../")
	if end < 0 {
		return filepath.Abs(name)
	}
	up, rest := name[:end+len("..")], name[end+len(".."):]
	if !filepath.IsAbs(up) {
		here, err := os.Getwd()
		if err != nil {
			return "", err
		}
		up = here + string(filepath.Separator) + up
	}
	resolved, err := filepath.EvalSymlinks(up)
	if err != nil { // the source is missing, which its own stat will report
		return filepath.Abs(name)
	}
	return filepath.Join(resolved, rest), nil
}

// joinPath does not clean, which would misread "link/../name".
func joinPath(root, relative string) string {
	if relative == "." {
		return root
	}
	return strings.TrimSuffix(root, "/") + "/" + relative
}

// lastElement returns the name by which a path is sealed, which is "." for the top folder.
func lastElement(name string) string {
	if base := filepath.Base(filepath.Clean(name)); base != "/" {
		return base
	}
	return "."
}

// splitVolume returns the top folder above an absolute path, and the rest of the path.
func splitVolume(absolute string) (top, rest string) { return "/", absolute }

// volumeFolder returns the folder that stands for a top folder when paths are kept.
func volumeFolder(string) string { return "" }

func isLink(name string) bool {
	info, err := os.Lstat(name)
	return err == nil && info.Mode().Type() == fs.ModeSymlink
}

func resolveLinks(name string) (string, error) { return filepath.EvalSymlinks(name) }

func statPath(name string) (fs.FileInfo, error) { return os.Stat(name) }
