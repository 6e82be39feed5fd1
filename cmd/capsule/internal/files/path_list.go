package files

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

// maxPathList is enough for several million paths.
const maxPathList = 512 << 20

// ReadPathList reads the paths in a file, or on standard input for "-". They are separated by NUL
// if there is one, and otherwise stand one to a line.
func (in *Inputs) ReadPathList(name string) (paths []string, err error) {
	var src io.Reader
	if name == Stdio {
		src, err = in.Stdin()
	} else {
		src, _, err = in.Open(name)
	}
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(src, maxPathList+1))
	switch {
	case err != nil:
		return nil, fmt.Errorf("%q: %w", name, ui.Cause(err))
	case len(data) > maxPathList:
		return nil, fmt.Errorf("%q is larger than the limit of %s for a list of paths", name, ui.Size(maxPathList))
	case isUTF16(data):
		data, err = text.Decode(data)
		if err != nil {
			return nil, fmt.Errorf("%q: %w", name, err)
		}
	}
	list := strings.TrimPrefix(string(data), "\ufeff")
	if strings.Contains(list, "\x00") {
		return strings.FieldsFunc(list, func(r rune) bool { return r == 0 }), nil
	}
	return in.pathsByLine(list), nil
}

// isUTF16 tells text that PowerShell or Notepad saved from a list that is separated by NUL. Without
// a byte-order mark, such text would read as many paths of one character, "/" and "." among them.
func isUTF16(data []byte) bool {
	if bytes.HasPrefix(data, []byte{0xff, 0xfe}) || bytes.HasPrefix(data, []byte{0xfe, 0xff}) {
		return true
	}
	start := bytes.Trim(data[:min(len(data), 256)], "\x00")
	pieces := bytes.Split(start, []byte{0})
	isLong := func(piece []byte) bool { return len(piece) > 1 }
	hasLineEnd := bytes.Contains(data, []byte("\x00\n\x00")) || bytes.HasSuffix(data, []byte("\x00\n")) && data[0] == 0
	return hasLineEnd || len(pieces) > 2 && !slices.ContainsFunc(pieces, isLong) && bytes.ContainsAny(start, `/\.`)
}

// pathsByLine splits a list into lines. A name may well end in a space or a carriage return, so
// what an editor may have put around a line is dropped only if no file has that very name.
func (in *Inputs) pathsByLine(list string) (paths []string) {
	separator := "\n"
	switch lines := strings.Count(list, "\n"); {
	case lines == 0:
		separator = "\r"
	case lines == strings.Count(list, "\r\n"):
		separator = "\r\n"
	}
	tidied := 0
	for line := range strings.SplitSeq(list, separator) {
		path := tidyPath(line)
		switch {
		case path == line:
		case exists(line):
			path = line
		case path != "" && path != strings.TrimSuffix(line, "\r"):
			tidied++
		}
		if path != "" {
			paths = append(paths, path)
		}
	}
	if tidied > 0 {
		in.console.Note("spaces or quotes around %s of the list were ignored, since no file has such a name", text.Count(tidied, "path"))
	}
	return paths
}

// tidyPath drops spaces, and the quotes that Windows adds when a path is copied.
func tidyPath(line string) string {
	path := text.Trim(line)
	if len(path) > 2 && path[0] == '"' && path[len(path)-1] == '"' {
		return path[1 : len(path)-1]
	}
	return path
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}
