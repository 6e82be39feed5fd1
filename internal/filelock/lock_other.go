//go:build !windows

package filelock

import (
	"context"
	"io"
	"io/fs"

	"github.com/rogpeppe/go-internal/lockedfile"
)

func openLocked(path string, flag int, perm fs.FileMode) (*File, error) {
	f, err := lockedfile.OpenFile(path, flag, perm)
	if err != nil {
		return nil, err
	}
	return &File{File: f.File, close: f.Close}, nil
}

// awaitTurn has nothing to do where a file keeps its lock while it is replaced.
func awaitTurn(context.Context, string) (io.Closer, error) { return nil, nil }
