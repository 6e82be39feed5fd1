package sigil

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"example.com/capsule/internal/atomicfile"
	"example.com/capsule/internal/filelock"
	"example.com/capsule/internal/ijson"
	"example.com/capsule/internal/text"
	"example.com/capsule/legacy/internal/form"
)

// OpenNonces returns a NonceStore that lasts across runs, in a file of JSON
// Lines that it creates if need be. Processes can share it: each Add takes a
// lock, and syncs before it reports a nonce as new.
//
// Nothing is ever dropped, since a later check may be made as of an earlier
// time. A file that holds anything else is refused and left as it is.
func OpenNonces(ctx context.Context, path string) (NonceStore, error) {
	n := &nonceFile{path: path, seen: map[use]bool{}}
	err := n.locked(ctx, func(*filelock.File) error {
		dir, _ := filepath.Split(path)
		return atomicfile.SyncDir(dir + ".")
	})
	if err != nil {
		return nil, err
	}
	return n, nil
}

type nonceFile struct {
	path string

	mu   sync.Mutex
	seen map[use]bool
	read fs.FileInfo // the file as it was when seen was last brought up to date
}

func (n *nonceFile) Add(ctx context.Context, identity, nonce string) (fresh bool, err error) {
	u := use{identity, nonce}
	err = n.locked(ctx, func(f *filelock.File) error {
		if n.seen[u] {
			return nil
		}
		fresh = true
		return appendUse(f, n.read.Size(), u) // the next catchUp reads it back
	})
	return fresh && err == nil, err
}

func (n *nonceFile) locked(ctx context.Context, do func(*filelock.File) error) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	f, err := filelock.Open(ctx, n.path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return fmt.Errorf("nonce file: %w", err)
	}
	err = n.catchUp(f)
	if err == nil {
		err = do(f)
	}
	if err = cmp.Or(err, f.Close()); err != nil {
		return fmt.Errorf("nonce file %q: %w", n.path, err)
	}
	return nil
}

// catchUp reads the nonces that any process has added since the file was last read.
func (n *nonceFile) catchUp(f *filelock.File) error {
	info, err := f.Stat()
	if err != nil {
		return err
	}
	var from int64
	if n.read != nil && os.SameFile(n.read, info) && n.read.Size() <= info.Size() {
		from = n.read.Size()
	}
	var head [4]byte
	if size, _ := f.ReadAt(head[:], 0); strings.Contains(string(head[:size]), "\x00") {
		return errors.New("it is not UTF-8, so nothing can be added to it")
	}
	lines := text.NewScanner(io.NewSectionReader(f, from, info.Size()-from), 8*maxDID)
	for lines.Scan() {
		doc, err := form.ParseExact(lines.Bytes())
		if err == nil {
			doc.Only("identity", "nonce")
			n.seen[use{doc.Get("identity").Text(), strings.ToLower(doc.Get("nonce").Text())}] = true
			err = doc.Err()
		}
		if err != nil && from == 0 {
			return fmt.Errorf("line %d is not the record of a nonce: %w", lines.Number(), err)
		} else if err != nil {
			return fmt.Errorf("a line that was just added is not the record of a nonce: %w", err)
		}
	}
	if lines.Err() == nil {
		n.read = info
	}
	return lines.Err()
}

// appendUse adds a line at end, whole or not at all.
func appendUse(f *filelock.File, end int64, u use) error {
	line, err := ijson.Marshal(u)
	if err != nil {
		return err
	}
	last := []byte{'\n'}
	if end > 0 {
		if _, err := f.ReadAt(last, end-1); err != nil {
			return err
		}
	}
	if last[0] != '\n' { // an editor left the last line open
		line = append([]byte{'\n'}, line...)
	}
	if _, err := f.WriteAt(append(line, '\n'), end); err != nil {
		return errors.Join(err, f.Truncate(end))
	}
	return f.Sync()
}
