package set

import (
	"context"
	"sync"
)

// memberFiles keeps one member open at a time, and opens another again when it
// is read. A file can have pieces in more volumes than a process may have open.
type memberFiles struct {
	ctx context.Context

	mu      sync.RWMutex
	current *memberFile
	file    File
}

type memberFile struct {
	files  *memberFiles
	folder Folder
	name   string
	size   int64
}

func (f *memberFiles) open(folder Folder, name string) (*memberFile, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	m := &memberFile{files: f, folder: folder, name: name}
	if err := f.switchTo(m); err != nil {
		return nil, err
	}
	m.size = f.file.Size()
	return m, nil
}

func (f *memberFiles) switchTo(m *memberFile) (err error) {
	if f.current == m {
		return nil
	}
	f.close()
	f.file, err = m.folder.Open(f.ctx, m.name)
	if err == nil {
		f.current = m
	}
	return err
}

func (f *memberFiles) close() {
	if f.current != nil {
		_ = f.file.Close() // it was only read
	}
	f.current, f.file = nil, nil
}

func (m *memberFile) Size() int64 { return m.size }

func (m *memberFile) ReadAt(p []byte, offset int64) (int, error) {
	f := m.files
	f.mu.RLock()
	if f.current == m {
		defer f.mu.RUnlock()
		return f.file.ReadAt(p, offset)
	}
	f.mu.RUnlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	if err := f.switchTo(m); err != nil {
		return 0, err
	}
	return f.file.ReadAt(p, offset)
}
