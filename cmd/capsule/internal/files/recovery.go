package files

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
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
	for _, name := range names {
		if slices.Contains(r.Names, name) {
			continue
		}
		file, err := in.OpenCapsule(ctx, name) // which opens any file for reading at an offset
		if err != nil && (slices.Contains(named, name) || ctx.Err() != nil) {
			r.Close()
			return nil, err
		}
		if err != nil { // the other volumes may be enough
			in.console.Warn("warning: some recovery data cannot be opened: %v", err)
			continue
		}
		r.Names, r.open = append(r.Names, name), append(r.open, file)
		r.Files = append(r.Files, io.NewSectionReader(file, 0, file.Size))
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
	folder, base := filepath.Split(stem)
	var names []string
	if in.exists(ctx, stem+RecoverySuffix) {
		names = append(names, stem+RecoverySuffix)
	}
	for _, name := range in.namesIn(ctx, folder) {
		rest, ok := strings.CutPrefix(name, base)
		if ok && rest != "" && volumeSuffix().FindString(rest) == rest && in.exists(ctx, folder+name) {
			names = append(names, folder+name)
		}
	}
	return names
}

// exists reports whether there is a file of that name. A pipe does not count, since opening it
// could wait for ever.
func (in *Inputs) exists(_ context.Context, name string) bool {
	info, err := os.Stat(name)
	return err == nil && info.Mode().IsRegular()
}

// namesIn lists a folder, whose name is empty or ends in a separator, as far as it can be read.
func (in *Inputs) namesIn(_ context.Context, folder string) (names []string) {
	entries, _ := os.ReadDir(folder + ".")
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return names
}

// BaseName returns the last element of a capsule's name, or "" for a stream, which has none.
func BaseName(name string) string {
	if isStream(name) {
		return ""
	}
	return filepath.Base(name)
}

// NoRecoveryError is the error for a capsule that needs recovery data, and has none.
func NoRecoveryError(capsuleName string) error {
	if isStream(capsuleName) {
		return errors.New("a capsule from a pipe has no recovery data beside it")
	}
	return fmt.Errorf("there is no recovery data: %q does not exist", capsuleName+RecoverySuffix)
}
