package restore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/pipeline"
)

// findLinkSources picks the first of each file's names, which need not be the one
// that the inventory points to when only some items are extracted.
func (s *Stage) findLinkSources(items []*evidence.Item) map[*evidence.Item]*evidence.Item {
	first, sources := map[string]*evidence.Item{}, make(map[*evidence.Item]*evidence.Item, len(items))
	for _, it := range items {
		if !it.Stored() {
			continue
		}
		file := cmp.Or(it.HardLink, it.Name)
		source := cmp.Or(s.firstNames[file], first[file], it)
		first[file], sources[it] = source, source
		if it.LinkGroup() != 0 { // a later volume may have another name for it
			s.firstNames[file] = source
		}
	}
	return sources
}

// linkOrCopy gives a file a further name, or else its own copy of the content.
func (s *Stage) linkOrCopy(ctx context.Context, c *Cursor, source, it *evidence.Item) error {
	c.Release() // linking opens two folders of its own
	err := s.link(s.staging, s.path(source.Name), s.path(it.Name))
	if !unsupported(err) && !errors.Is(err, syscall.EMLINK) {
		return s.describe(it.Name, cmp.Or(err, ctx.Err()))
	}
	s.fellShort(it, "restored as a copy: this file system cannot make it a hard link")
	var src *os.File
	err = c.at(s.path(source.Name), func(dir *folder, base string) (err error) {
		src, err = dir.open(base)
		return err
	})
	if err != nil {
		return s.describe(it.Name, err)
	}
	defer src.Close()
	return s.writeFile(c, it, func(w io.Writer) error {
		_, err := pipeline.Copy(ctx, w, src)
		return err
	})
}

// makeLinks makes all that is neither a folder nor a file with content of its own.
func (s *Stage) makeLinks(ctx context.Context) error {
	c := &Cursor{top: s.staging}
	defer c.Release()
	for _, it := range s.items {
		if source := s.linkSources[it]; source != nil && source != it {
			if err := s.linkOrCopy(ctx, c, source, it); err != nil {
				return err
			}
		}
	}
	for _, it := range s.items {
		var err error
		switch {
		case it.Status != evidence.Whole:
			s.fellShort(it, describeStatus(it))
		case it.Type == evidence.File || it.Type == evidence.Folder:
		case it.Type == evidence.Symlink:
			err = c.at(s.path(it.Name), func(dir *folder, base string) error {
				if err := s.symlink(dir, it.Target, base); err != nil {
					return s.reportIfUnsupported(it, err)
				}
				return s.setMetadata(node{dir: dir, base: base}, it)
			})
		case it.Type == evidence.Pipe && canMakePipes:
			err = c.at(s.path(it.Name), func(dir *folder, base string) error {
				if err := dir.makePipe(base); err != nil {
					return s.reportIfUnsupported(it, err)
				}
				return s.openAndSetMetadata(dir, base, it)
			})
		default:
			s.fellShort(it, fmt.Sprintf("not created: a %s is only recorded", strings.ReplaceAll(string(it.Type), "_", " ")))
		}
		if err := errors.Join(err, ctx.Err()); err != nil {
			return s.describe(it.Name, err)
		}
	}
	return nil
}

var errNoLinkPrivilege = errors.New("on Windows, a symbolic link takes an administrator or Developer Mode")

// reportIfUnsupported reports an item without content that cannot be made here.
func (s *Stage) reportIfUnsupported(it *evidence.Item, err error) error {
	switch {
	case errors.Is(err, errNoLinkPrivilege):
		s.fellShort(it, "not created: "+errNoLinkPrivilege.Error())
	case unsupported(err):
		s.fellShort(it, fmt.Sprintf("not created: this file system cannot hold a %s", it.Type))
	default:
		return err
	}
	return nil
}

func describeStatus(it *evidence.Item) string {
	outcome := "restored as it was read"
	if it.Status.Omitted() {
		outcome = "not in the capsule"
	}
	return fmt.Sprintf("%s: %s (%s)", outcome, it.Status, it.Detail)
}
