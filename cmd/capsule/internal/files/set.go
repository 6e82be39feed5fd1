package files

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/capsule/set"
	"example.com/capsule/chain"
	"example.com/capsule/cmd/capsule/internal/ui"
)

// Folder returns the place of a set: a local folder, or a prefix in S3.
func (in *Inputs) Folder(ctx context.Context, name string) (set.Folder, error) {
	if IsS3(name) {
		return in.prefix(ctx, name)
	}
	if info, err := os.Stat(name); name == Stdio || name == "" || err == nil && !info.IsDir() {
		return nil, fmt.Errorf("a set is a folder, or a prefix in S3, and %q is neither", name)
	}
	return set.Dir(name), nil
}

// OpenCapsuleOrSet is OpenCapsule, but also takes a set, by its folder or by its index. The
// Capsule is then the index, or is empty if that is lost, and has the folder as its Set.
func (in *Inputs) OpenCapsuleOrSet(ctx context.Context, name string) (*Capsule, error) {
	info, err := os.Stat(name)
	if !IsS3(name) && name != Stdio && err == nil && info.IsDir() || IsS3(name) && isS3Folder(name) {
		return in.openSet(ctx, name)
	}
	c, err := in.OpenCapsule(ctx, name)
	if IsS3(name) && errors.Is(err, fs.ErrNotExist) { // a prefix, written without its slash?
		if index, setErr := in.openSet(ctx, name+"/"); setErr == nil && index.Size > 0 {
			index.Name = name
			return index, nil
		}
	}
	if err != nil {
		return nil, err
	}
	folder, base := filepath.Split(name)
	if base != set.IndexName {
		return c, nil
	}
	found, err := capsule.Stat(ctx, c, c.Size)
	if err != nil {
		return c, err
	}
	if !found.SetIndex {
		in.warnOfFalseIndex(name)
		return c, nil
	}
	if folder == "" {
		folder = "."
	}
	c.IndexPath = name
	c.Set, err = in.Folder(ctx, folder)
	return c, err
}

// warnOfFalseIndex warns once, although a command may open the file twice.
func (in *Inputs) warnOfFalseIndex(name string) {
	if _, warned := in.falseIndexes.LoadOrStore(name, true); !warned {
		in.console.Warn("warning: %q has the name of a set's index, but is none or is damaged, so nothing beside it is read; for a set, name its folder", name)
	}
}

// FindSet is OpenCapsuleOrSet, but returns nil for all that is no set, and does not read a stream.
func (in *Inputs) FindSet(ctx context.Context, name string) (*Capsule, error) {
	if !IsS3(name) && isStream(name) {
		return nil, nil
	}
	c, err := in.OpenCapsuleOrSet(ctx, name)
	if err != nil {
		return nil, err
	}
	if c.Set == nil {
		c.Close()
		return nil, nil
	}
	return c, nil
}

func isS3Folder(name string) bool {
	return strings.HasSuffix(name, "/") || strings.Count(name, "/") == strings.Count("s3://bucket", "/")
}

func (in *Inputs) openSet(ctx context.Context, name string) (*Capsule, error) {
	folder, err := in.Folder(ctx, name)
	if err != nil {
		return nil, err
	}
	indexPath := strings.TrimSuffix(name, "/") + "/" + set.IndexName
	c := &Capsule{ReaderAt: bytes.NewReader(nil), close: func() {}}
	if info, err := os.Stat(indexPath); IsS3(name) || err == nil && info.Mode().IsRegular() {
		index, err := in.OpenCapsule(ctx, indexPath)
		if err == nil {
			c = index
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	c.Name, c.Set, c.IndexPath = name, folder, indexPath
	return c, nil
}

// explainNoSet is for a folder that was given where a capsule was expected.
func (c *Capsule) explainNoSet(err error) error {
	if !errors.Is(err, set.ErrNoSet) {
		return err
	}
	return ui.WithHint(fmt.Errorf("%q is a folder, not a capsule, and has no %s that would make it a set", c.Name, set.IndexName),
		"name the capsules themselves, or make a set of them with: %s", ui.Invocation("bind", c.Name))
}

// Verify verifies the capsule or the set. Only a set can be checked in shards.
func (c *Capsule) Verify(ctx context.Context, opts capsule.Options, shard capsule.Shard) (*capsule.Report, error) {
	if c.Set != nil {
		report, err := set.Verify(ctx, c.Set, set.VerifyOptions{Options: opts, Shard: shard})
		return report, c.explainNoSet(err)
	}
	if !shard.IsZero() {
		return nil, fmt.Errorf("--shard divides the work on a set, but %q is a single capsule", c.Name)
	}
	return capsule.Verify(ctx, c, c.Size, opts)
}

// Extract extracts the capsule or the set.
func (c *Capsule) Extract(ctx context.Context, dir string, opts capsule.ExtractOptions) (*capsule.Extracted, error) {
	if c.Set == nil {
		return capsule.Extract(ctx, c, c.Size, dir, opts)
	}
	result, err := set.Extract(ctx, c.Set, dir, opts)
	return result, c.explainNoSet(err)
}

// A Reader gives access to a capsule or a set that has been verified in full.
type Reader struct {
	Report *capsule.Report
	Content
}

// Content is what a *capsule.Reader and a *set.Reader have in common.
type Content interface {
	Items() []*evidence.Item
	Find(name string) (*evidence.Item, error)
	FindShown(name string) (*evidence.Item, error)
	Select(paths ...string) ([]*evidence.Item, error)
	Copy(ctx context.Context, w io.Writer, it *evidence.Item) error
	Events(ctx context.Context, each func(chain.Record) error) error
	Custody(ctx context.Context) ([]*capsule.Holding, error)
}

// ReadVerified verifies the capsule or the set at L3. The Reader serves until the Inputs are closed.
func (in *Inputs) ReadVerified(ctx context.Context, c *Capsule, opts capsule.Options) (*Reader, error) {
	if c.Set == nil {
		r, err := capsule.Open(ctx, c, c.Size, opts)
		if err != nil {
			return nil, err
		}
		return &Reader{r.Report, r}, nil
	}
	r, err := set.Open(ctx, c.Set, opts)
	if err != nil {
		return nil, c.explainNoSet(err)
	}
	in.CloseLater(r)
	return &Reader{r.Report, r}, nil
}
