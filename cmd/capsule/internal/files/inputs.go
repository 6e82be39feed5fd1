// Package files opens what a command reads and creates what it writes. It remembers every input,
// so that no output replaces one.
//
// Every command reads a capsule through a Capsule, and writes one through an Output.
package files

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"

	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/filelock"
	"example.com/capsule/internal/text"
)

// Stdio is the name that stands for standard input or standard output.
const Stdio = "-"

// MaxSmallFile limits the files that are read whole: keys, lists and documents.
const MaxSmallFile = 16 << 20

// Inputs are the files that one run of the program reads. They may be opened concurrently.
type Inputs struct {
	falseIndexes sync.Map // the names that warnOfFalseIndex has warned of

	console *ui.Console
	stdin   io.Reader
	s3      s3Access

	mu        sync.Mutex
	all       []*Input
	closers   []func()
	stdinUsed bool
	// recoveryVolumes holds the results of volumesIn, by folder.
	recoveryVolumes map[string][]string
}

// An Input is a file or folder that no output may replace.
type Input struct {
	Path string
	Info fs.FileInfo

	Secret   bool   // it holds a secret key or a passphrase
	Document bool   // it goes into the capsule, beside the payload
	Citation string // how a report names it, if a decision rests on it

	unread bool // it is only kept from being replaced
}

// NewInputs returns an empty set of inputs.
func NewInputs(console *ui.Console, stdin io.Reader) *Inputs {
	return &Inputs{console: console, stdin: stdin}
}

// All returns the inputs so far, in the order in which they were added.
func (in *Inputs) All() []*Input {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.Clone(in.all)
}

// Add records a file that is about to be read. It refuses a pipe that has another use already,
// since the second reader would find it empty.
func (in *Inputs) Add(path string, info fs.FileInfo) (*Input, error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if isPipe(info) {
		for _, other := range in.all {
			if !other.unread && os.SameFile(info, other.Info) {
				return nil, fmt.Errorf("%q and %q are one stream, which can be read only once", other.Path, path)
			}
		}
	}
	input := &Input{Path: path, Info: info}
	in.all = append(in.all, input)
	return input, nil
}

// Protect keeps a file that is not read from being replaced, if it exists.
func (in *Inputs) Protect(path string, secret bool) {
	info, err := os.Stat(path)
	if err != nil || secret && in.IsSecret(info) {
		return
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	in.all = append(in.all, &Input{Path: path, Info: info, Secret: secret, unread: true})
}

// IsSecret reports whether a file is one of the secret inputs.
func (in *Inputs) IsSecret(info fs.FileInfo) bool {
	return slices.ContainsFunc(in.All(), func(other *Input) bool { return other.Secret && os.SameFile(other.Info, info) })
}

// find returns the input that is the given file, or nil.
func (in *Inputs) find(info fs.FileInfo) *Input {
	for _, other := range in.All() {
		if os.SameFile(other.Info, info) {
			return other
		}
	}
	return nil
}

// CloseLater has Close close c too.
func (in *Inputs) CloseLater(c io.Closer) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.closers = append(in.closers, func() { _ = c.Close() }) // it is only read from
}

// Close closes whatever is still open. That also ends a read that is waiting on a pipe.
func (in *Inputs) Close() {
	in.mu.Lock()
	closers := in.closers
	in.closers = nil
	in.mu.Unlock()
	for _, release := range closers {
		release()
	}
}

var errStdinTwice = errors.New("standard input is named twice")

// CheckStdinOnce refuses a list of names in which standard input appears twice.
func CheckStdinOnce(names ...string) error {
	first := slices.Index(names, Stdio)
	if first >= 0 && slices.Contains(names[first+1:], Stdio) {
		return errStdinTwice
	}
	return nil
}

// Stdin returns standard input, which can be taken only once.
func (in *Inputs) Stdin() (io.Reader, error) {
	in.mu.Lock()
	used := in.stdinUsed
	in.stdinUsed = true
	in.mu.Unlock()
	if used {
		return nil, errStdinTwice
	}
	if f, ok := in.stdin.(*os.File); ok {
		if info, err := f.Stat(); err == nil {
			_, err = in.Add(Stdio, info)
			return f, err
		}
	}
	return in.stdin, nil
}

// Open opens a file that is read from start to end. Close closes it, unless the caller has.
func (in *Inputs) Open(path string) (*os.File, *Input, error) {
	if err := RequireLocal(path); err != nil {
		return nil, nil, err
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, nil, fmt.Errorf("%s: %w", ui.QuoteArgument(path), ui.Cause(err))
	}
	in.CloseLater(f)
	info, err := f.Stat()
	if err != nil {
		return nil, nil, err
	}
	if info.IsDir() {
		return nil, nil, fmt.Errorf("%q is a folder, not a file", path)
	}
	input, err := in.Add(path, info)
	return f, input, err
}

// Read returns the whole of a small file.
func (in *Inputs) Read(path string) ([]byte, *Input, error) {
	f, input, err := in.Open(path)
	if err != nil {
		return nil, nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, MaxSmallFile+1))
	if err == nil && len(data) > MaxSmallFile {
		err = fmt.Errorf("%q is larger than the limit of %s for a key, list or document", path, ui.Size(MaxSmallFile))
	}
	return data, input, err
}

// Parse reads and parses the small file that a flag names, and notes its hash for reports to cite.
// If path is empty, it returns the zero value.
func Parse[T any](in *Inputs, flag, path string, parse func([]byte) (T, error)) (T, error) {
	var none T
	if path == "" {
		return none, nil
	}
	data, input, err := in.Read(path)
	if err != nil {
		return none, fmt.Errorf("--%s: %w", flag, err)
	}
	input.Citation = fmt.Sprintf("--%s %s, with the SHA-256 %x", flag, text.Name(path), sha256.Sum256(data))
	parsed, err := parse(data)
	if err != nil {
		return none, fmt.Errorf("--%s %q: %w", flag, path, err)
	}
	return parsed, nil
}

// OpenLog opens an event log as it stands between two appends, so that a log in use never ends in
// half an event.
func (in *Inputs) OpenLog(ctx context.Context, path string) (io.Reader, *Input, error) {
	f, input, err := in.Open(path)
	if err != nil {
		return nil, nil, err
	}
	stopWaiting := in.console.NoteWait(path)
	locked, err := filelock.Open(ctx, path, os.O_RDONLY, 0)
	stopWaiting()
	if err != nil { // a pipe, or a file system on which nobody can lock
		return f, input, nil
	}
	defer func() { _ = locked.Close() }()
	info, err := f.Stat()
	if err != nil || info.Size() == 0 { // a file under /proc states no size
		return f, input, err
	}
	return io.NewSectionReader(f, 0, info.Size()), input, nil
}

// Tail returns up to n bytes from the end of a file, which does not count as an input.
func Tail(path string, n int64) ([]byte, error) {
	c, err := openSeekable(path)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	return c.Tail(n)
}

func isPipe(info fs.FileInfo) bool { return info.Mode()&(fs.ModeNamedPipe|fs.ModeSocket) != 0 }
