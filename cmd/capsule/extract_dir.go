package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/capsule/evidence"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/ui"
	"example.com/capsule/internal/text"
)

// suspectedPath returns what to look for in the capsule if dir is written like a PATH in one, or
// "". Two elements are enough, so that a slip further down the path is caught too.
func suspectedPath(dir string) string {
	elements := strings.Split(strings.TrimRight(filepath.ToSlash(dir), "/"), "/")
	folders := []string{evidence.Root, "chain", "provenance", "skills", "x-evidence"}
	documents := []string{"program.md", "agents.md", "manifest.json"}
	switch {
	case len(elements) > 1 && slices.Contains(folders, elements[0]):
		return elements[0] + "/" + elements[1]
	case len(elements) == 1 && slices.Contains(documents, elements[0]):
		return elements[0]
	}
	return ""
}

// looksLikeFileBelowPayload reports whether dir may be the end of a file's path, such as
// "log/auth.log". Looking into the capsule reads it once more, so a dir within a folder that
// exists is taken as it is.
func looksLikeFileBelowPayload(dir string) bool {
	if !filepath.IsLocal(dir) || strings.HasPrefix(filepath.ToSlash(dir), "./") || filepath.Ext(dir) == "" {
		return false
	}
	_, err := os.Stat(filepath.Dir(dir))
	return errors.Is(err, fs.ErrNotExist)
}

// fileEndingIn returns the name of the first file whose path ends in the elements of dir, or "".
func fileEndingIn(items []*evidence.Item, dir string) string {
	ending := "/" + filepath.ToSlash(dir)
	for _, it := range items {
		if it.Type == evidence.File && strings.HasSuffix(it.Name, ending) {
			return it.Name
		}
	}
	return ""
}

// checkDirIsNoPath refuses "extract FILE PATH", in which DIR was forgotten. That would decrypt the
// whole capsule into a folder named after the one file that the user wanted. It also refuses a
// DIR in S3.
func checkDirIsNoPath(ctx context.Context, e *env, c *files.Capsule, reading capsule.Options, dir string, paths []string) error {
	if err := files.RequireLocal(dir); err != nil {
		return err
	}
	suspect := suspectedPath(dir)
	isPattern := strings.Contains(dir, "*") && !strings.HasPrefix(dir, "./")
	mayBeFile := looksLikeFileBelowPayload(dir)
	if info, err := os.Stat(dir); suspect == "" && !isPattern && !mayBeFile || err == nil && info.IsDir() {
		return nil
	}
	var done func()
	reading.Progress, done = e.console.Track()
	defer done()
	r, err := e.inputs.ReadVerified(ctx, c, reading)
	if _, rejected := errors.AsType[*capsule.VerifyError](err); rejected {
		return nil // the extraction will write nothing, and say why
	}
	if err != nil {
		return err
	}
	selects := slices.ContainsFunc(r.Items(), func(it *evidence.Item) bool { return strings.HasPrefix(it.Name+"/", suspect+"/") })
	if isPattern && !selects {
		_, err := r.Select(dir)
		selects = err == nil
	}
	path := dir
	if file := fileEndingIn(r.Items(), dir); mayBeFile && file != "" {
		path, selects = text.Name(file), true
	}
	if !selects {
		return nil
	}
	meant := ui.Invocation(slices.Concat([]string{"extract", c.Name, "DIR", path}, paths)...)
	return ui.WithHint(fmt.Errorf("%q is a path in the capsule, where the folder to write into was expected", dir),
		"write ./%s if you do mean that folder; otherwise name a folder first, and run: %s", dir, meant)
}
