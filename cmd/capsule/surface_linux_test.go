package main

import (
	"fmt"
	"go/constant"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
)

// What has been exported, or could be typed, keeps working. So -update only adds lines to the list.
func TestNothingReleasedDisappears(t *testing.T) {
	path := filepath.Join(testenv.Root, "testdata/releases/surface.txt")
	promised := slices.Collect(strings.Lines(string(testenv.Must(os.ReadFile(path)))))
	present := slices.Concat(commandSurface(), librarySurface(t))
	for _, line := range promised {
		if !slices.Contains(present, line) {
			t.Errorf("gone or changed: %s", line)
		}
	}
	added := slices.DeleteFunc(present, func(line string) bool { return slices.Contains(promised, line) })
	if *update {
		testenv.Do(os.WriteFile(path, []byte(strings.Join(slices.Sorted(slices.Values(append(promised, added...))), "")), 0o644))
	} else if len(added) > 0 {
		t.Errorf("unless users need these, hide them; else promise them with -update:\n%s", strings.Join(added, ""))
	}
}

func commandSurface() (lines []string) {
	for _, c := range allCommands() {
		lines = append(lines, "$ "+c.Title()+"\n")
		for _, o := range c.Flags {
			values := o.Choices
			if values == nil {
				values = []string{map[bool]string{true: "VALUE"}[o.Value != ""] + map[bool]string{true: "..."}[o.List != nil]}
			}
			for _, spelling := range o.Spellings() {
				for _, value := range values {
					lines = append(lines, strings.TrimSpace("$ "+c.Title()+" "+spelling+" "+value)+"\n")
				}
			}
		}
	}
	return lines
}

func librarySurface(t *testing.T) (lines []string) {
	const module = "example.com/capsule/"
	list := testenv.Command(t, "go", "list", "-export", "-f", "{{.ImportPath}} {{.Export}}", "./...")
	list.Dir, list.Env = testenv.Root, startEnvironment
	for line := range strings.Lines(testenv.Output(t, list)) {
		path, file, _ := strings.Cut(strings.TrimSpace(line), " ")
		if strings.Contains(path, "/internal/") || strings.Contains(path, "/cmd/") {
			continue
		}
		scope := testenv.Must(importer.ForCompiler(token.NewFileSet(), "gc", func(string) (io.ReadCloser, error) { return os.Open(file) }).Import(path)).Scope()
		for _, name := range scope.Names() {
			for _, fact := range factsOf(scope.Lookup(name)) {
				lines = append(lines, strings.ReplaceAll(path+"."+name+fact, module, "")+"\n")
			}
		}
	}
	return lines
}

// factsOf lists what a program may rely on, a line for each thing that can be added without harm.
func factsOf(object types.Object) (facts []string) {
	if !object.Exported() {
		return nil
	}
	if c, ok := object.(*types.Const); ok && c.Val().Kind() == constant.String {
		return []string{fmt.Sprintf(" %s = %s", c.Type(), c.Val().ExactString())}
	} else if _, ok := object.(*types.TypeName); !ok {
		return []string{" " + spell(object.Type())}
	}
	if fields, ok := object.Type().Underlying().(*types.Struct); ok {
		facts = []string{" struct"}
		for field := range fields.Fields() {
			if field.Exported() {
				facts = append(facts, "."+field.Name()+" "+spell(field.Type()))
			}
		}
	} else {
		facts = []string{" " + spell(object.Type().Underlying())} // an interface whole, since others implement it
	}
	for method := range types.NewMethodSet(types.NewPointer(object.Type())).Methods() {
		if method.Obj().Exported() {
			facts = append(facts, "."+method.Obj().Name()+" "+spell(method.Type()))
		}
	}
	return facts
}

// spell leaves out the names of a function's parameters, which are no promise.
func spell(t types.Type) string {
	f, ok := t.(*types.Signature)
	if !ok {
		return t.String()
	}
	unnamed := func(list *types.Tuple) *types.Tuple {
		var vars []*types.Var
		for v := range list.Variables() {
			vars = append(vars, types.NewParam(token.NoPos, nil, "", v.Type()))
		}
		return types.NewTuple(vars...)
	}
	return types.NewSignatureType(nil, nil, nil, unnamed(f.Params()), unnamed(f.Results()), f.Variadic()).String()
}
