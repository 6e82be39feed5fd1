package files

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"

	"example.com/capsule/cmd/capsule/internal/files/s3store"
)

// RecoverySuffix ends the name of a file of recovery data.
const RecoverySuffix = ".par2"

// volumeSuffix matches the end of a further file that the par2 program writes, such as ".vol03+04.par2".
var volumeSuffix = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`\.vol\d+[+-]\d+\.par2$`) })

// Recovery is the recovery data of one capsule. It may be empty.
type Recovery struct {
	Names []string
	Files []*io.SectionReader

	open []*Capsule
}

// Close closes the files.
func (r *Recovery) Close() {
	for _, file := range r.open {
		file.Close()
	}
}

// StoreFailure returns the first failure to read the capsule or its recovery data from S3. On a
// disk, a read that fails is damage. In S3 it means only that the store was out of reach.
func (r *Recovery) StoreFailure(c *Capsule) error {
	for _, file := range append([]*Capsule{c}, r.open...) {
		if object, ok := file.ReaderAt.(*s3store.Object); ok && object.Err() != nil {
			return object.Err()
		}
	}
	return nil
}

// OpenRecovery opens the files of recovery data that the user named, with the other volumes of
// each. If none is named, it opens those that FindRecovery finds beside the capsule.
func (in *Inputs) OpenRecovery(ctx context.Context, capsuleName string, named []string) (*Recovery, error) {
	names := slices.Clone(named)
	for _, name := range named {
		if strings.HasSuffix(name, RecoverySuffix) {
			stem := strings.TrimSuffix(volumeSuffix().ReplaceAllString(name, RecoverySuffix), RecoverySuffix)
			names = append(names, in.volumesOf(ctx, stem)...)
		}
	}
	if len(named) == 0 {
		names = in.FindRecovery(ctx, capsuleName)
	}

	r := new(Recovery)
	var failures []error
	for _, name := range names {
		if slices.Contains(r.Names, name) {
			continue
		}
		file, err := in.OpenCapsule(ctx, name) // which opens any file for reading at an offset
		if err != nil && (slices.Contains(named, name) || ctx.Err() != nil) {
			r.Close()
			return nil, err
		}
		if err != nil {
			failures = append(failures, err)
			continue
		}
		r.Names, r.open = append(r.Names, name), append(r.open, file)
		r.Files = append(r.Files, io.NewSectionReader(file, 0, file.Size))
	}
	if len(r.Files) == 0 && len(failures) > 0 {
		return nil, failures[0]
	}
	for _, err := range failures { // the other volumes may be enough
		in.console.Warn("warning: some recovery data cannot be opened: %v", err)
	}
	return r, nil
}

// FindRecovery returns the files of recovery data beside a capsule: for "a.capsule", they are
// "a.capsule.par2" and its volumes or, if there are none, "a.par2" and its volumes.
func (in *Inputs) FindRecovery(ctx context.Context, capsuleName string) []string {
	if isStream(capsuleName) {
		return nil
	}
	names := in.volumesOf(ctx, capsuleName)
	if stem, ok := strings.CutSuffix(capsuleName, ".capsule"); ok && len(names) == 0 {
		return in.volumesOf(ctx, stem)
	}
	return names
}

// volumesOf returns those of STEM.par2 and STEM.volNN+NN.par2 that exist, in that order.
func (in *Inputs) volumesOf(ctx context.Context, stem string) []string {
	folder, base := splitName(stem)
	var names []string
	if in.exists(ctx, stem+RecoverySuffix) {
		names = append(names, stem+RecoverySuffix)
	}
	for _, name := range in.volumesIn(ctx, folder) {
		rest, ok := strings.CutPrefix(name, base)
		if ok && rest != "" && volumeSuffix().FindString(rest) == rest && in.exists(ctx, folder+name) {
			names = append(names, folder+name)
		}
	}
	return names
}

// splitName divides a path or an s3:// address after its last separator.
func splitName(name string) (folder, base string) {
	if IsS3(name) {
		return path.Split(name)
	}
	return filepath.Split(name)
}

// exists reports whether there is a file or an object of that name. A pipe does not count, since
// opening it could wait for ever.
func (in *Inputs) exists(ctx context.Context, name string) bool {
	if IsS3(name) {
		store, loc, err := in.s3.locate(ctx, name)
		return err == nil && errors.Is(store.CheckAbsent(ctx, loc), fs.ErrExist)
	}
	info, err := os.Stat(name)
	return err == nil && info.Mode().IsRegular()
}

// volumesIn returns the names of the volumes of recovery data in a folder. It lists each folder
// only once, since a set may have very many members. This program never writes such volumes.
func (in *Inputs) volumesIn(ctx context.Context, folder string) []string {
	in.mu.Lock()
	names, listed := in.recoveryVolumes[folder]
	in.mu.Unlock()
	if listed {
		return names
	}
	names = slices.DeleteFunc(in.namesIn(ctx, folder), func(name string) bool { return !volumeSuffix().MatchString(name) })
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.recoveryVolumes == nil {
		in.recoveryVolumes = map[string][]string{}
	}
	in.recoveryVolumes[folder] = names
	return names
}

// namesIn lists a folder that splitName returned, as far as it can be read.
func (in *Inputs) namesIn(ctx context.Context, folder string) (names []string) {
	if !IsS3(folder) {
		entries, _ := os.ReadDir(folder + ".")
		for _, entry := range entries {
			names = append(names, entry.Name())
		}
		return names
	}
	store, loc, err := in.s3.locate(ctx, folder)
	if err != nil {
		return nil
	}
	for entry, err := range store.List(ctx, loc) {
		if err == nil {
			names = append(names, entry.Name)
		}
	}
	slices.Sort(names)
	return names
}

// BaseName returns the last element of a capsule's name, or "" for a stream, which has none.
func BaseName(name string) string {
	if isStream(name) {
		return ""
	}
	_, base := splitName(name)
	return base
}

// NoRecoveryError is the error for a capsule that needs recovery data, and has none.
func NoRecoveryError(capsuleName string) error {
	if isStream(capsuleName) {
		return errors.New("a capsule from a pipe has no recovery data beside it")
	}
	return fmt.Errorf("there is no recovery data: %q does not exist", capsuleName+RecoverySuffix)
}
