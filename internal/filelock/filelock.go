// Package filelock opens a file under an advisory lock, which the system lifts
// when the file is closed or its process dies.
package filelock

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
)

// A File holds its lock until it is closed.
type File struct {
	*os.File
	close func() error // where there is a turn, it can be called twice
	// turn, where it is not nil, keeps out the others who would replace the file.
	turn io.Closer
}

// Close closes the file and lifts its lock.
func (f *File) Close() error {
	err := f.close()
	if f.turn != nil {
		err = errors.Join(err, f.turn.Close())
	}
	return err
}

// OpenToReplace opens a file for reading and writing under an exclusive lock,
// so that the caller can put another in its place with File.Replace.
func OpenToReplace(ctx context.Context, path string) (*File, error) {
	turn, err := awaitTurn(ctx, path)
	if err != nil {
		return nil, err
	}
	f, err := Open(ctx, path, os.O_RDWR, 0)
	if err != nil {
		if turn != nil {
			err = errors.Join(err, turn.Close())
		}
		return nil, err
	}
	f.turn = turn
	return f, nil
}

// Replace calls rename, which puts another file in the place of f. Nobody else
// returns from OpenToReplace until f is closed, and closing is all that is left
// to do with f.
func (f *File) Replace(rename func() error) error {
	if f.turn != nil { // this system replaces no file that is open
		if err := f.close(); err != nil {
			return err
		}
	}
	return rename()
}

// Open is os.OpenFile for a regular file, and waits for a lock on it: a shared
// one if flag only reads, else an exclusive one. If the holder before replaced
// the file by a rename, Open locks the new one, so no update is lost.
func Open(ctx context.Context, path string, flag int, perm fs.FileMode) (*File, error) {
	// Windows cannot truncate a file that is open for appending, so a failed
	// write could not be taken back. Under its lock, a seek does as well.
	if runtime.GOOS == "windows" && flag&os.O_APPEND != 0 {
		f, err := Open(ctx, path, flag&^os.O_APPEND, perm)
		if err != nil {
			return nil, err
		}
		if _, err := f.Seek(0, io.SeekEnd); err != nil {
			return nil, errors.Join(err, f.Close())
		}
		return f, nil
	}
	for {
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
			return nil, fmt.Errorf("%q is not a regular file", path)
		}
		f, err := await(ctx, path, flag, perm)
		if err != nil {
			return nil, err
		}
		locked, err := f.Stat()
		if err != nil {
			return nil, errors.Join(err, f.Close())
		}
		if named, err := os.Stat(path); err == nil && os.SameFile(locked, named) {
			return f, nil
		}
		if err := f.Close(); err != nil {
			return nil, err
		}
	}
}

// await lets ctx end a wait that the system call itself would never give up.
func await(ctx context.Context, path string, flag int, perm fs.FileMode) (*File, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	type result struct {
		file *File
		err  error
	}
	opened := make(chan result)
	go func() {
		f, err := openLocked(path, flag, perm)
		select {
		case opened <- result{f, err}:
		case <-ctx.Done():
			if err == nil {
				_ = f.Close() // nothing was written
			}
		}
	}()
	select {
	case r := <-opened:
		return r.file, r.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
