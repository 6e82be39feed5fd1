package main

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"example.com/capsule/capsule"
	"example.com/capsule/cmd/capsule/internal/files"
	"example.com/capsule/cmd/capsule/internal/keys"
	"example.com/capsule/cmd/capsule/internal/ui"
)

// readDocuments reads the parts of a capsule other than its payload.
func readDocuments(ctx context.Context, inputs *files.Inputs, opts sealOptions) (c capsule.Contents, err error) {
	if opts.program != "" {
		if c.Program, err = readDocument(inputs, opts.program); err != nil {
			return c, fmt.Errorf("--program: %w", err)
		}
	}
	if opts.agents != "" {
		if c.Agents, err = readDocument(inputs, opts.agents); err != nil {
			return c, fmt.Errorf("--agents: %w", err)
		}
	}
	if c.Log, err = opts.openEvents(ctx, inputs); err != nil {
		return c, err
	}
	c.Skills = map[string]capsule.Skill{}
	for _, arg := range opts.skills {
		if err := readSkill(inputs, c.Skills, arg); err != nil {
			return c, fmt.Errorf("--skill: %w", err)
		}
	}
	return c, nil
}

func readDocument(inputs *files.Inputs, path string) ([]byte, error) {
	data, input, err := inputs.Read(path)
	if err != nil {
		return nil, err
	}
	input.Document = true
	return data, nil
}

// readSkill adds [ID=]PATH. Without an id, a skill is named after its folder.
func readSkill(inputs *files.Inputs, skills map[string]capsule.Skill, arg string) error {
	id, path := keys.CutName(arg)
	info, err := os.Stat(path)
	if err != nil {
		return fmt.Errorf("%q: %w", path, ui.Cause(err))
	}
	absolute, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	add := func(name, path string) (err error) {
		if skills[id] == nil {
			skills[id] = capsule.Skill{}
		} else if _, taken := skills[id][name]; taken {
			return fmt.Errorf("skill %q has two files named %q", id, name)
		}
		skills[id][name], err = readDocument(inputs, path)
		return err
	}
	if !info.IsDir() {
		extension, name := filepath.Ext(path), "SKILL.md"
		if strings.EqualFold(extension, ".json") {
			name = "skill.json"
		}
		if strings.EqualFold(filepath.Base(path), name) {
			id = cmp.Or(id, filepath.Base(filepath.Dir(absolute)))
		}
		id = cmp.Or(id, strings.TrimSuffix(filepath.Base(path), extension))
		return add(name, path)
	}
	id = cmp.Or(id, filepath.Base(absolute))
	if skills[id] == nil {
		skills[id] = capsule.Skill{} // so that an empty folder is refused, not passed over
	}
	return fs.WalkDir(os.DirFS(path), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil || entry.IsDir():
			return err
		case !entry.Type().IsRegular():
			return fmt.Errorf("%q is not a regular file", filepath.Join(path, name))
		}
		return add(name, filepath.Join(path, name))
	})
}
