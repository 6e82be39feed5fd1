package winfs

import (
	"io/fs"
	"path"
	"strings"
	"testing"
	"testing/fstest"
)

func TestWildcards(t *testing.T) {
	disk := fstest.MapFS{
		"a.capsule": {}, "B.CAPSULE": {}, "[a].txt": {}, "a.txt": {}, "logs/x.log": {}, "logs/messages": {},
		"users/ann/ntuser.dat": {}, "users/bob/other": {}, "users/desktop.ini": {}, "users/shut/ntuser.dat": {},
	}
	readDir := func(folder string) ([]fs.DirEntry, error) {
		folder = path.Clean("./" + slashes(folder[len(Volume(folder)):]))
		if folder == "users/shut" {
			return nil, fs.ErrPermission
		}
		return disk.ReadDir(folder)
	}
	for pattern, want := range map[string]string{
		`*.capsule`:          `B.CAPSULE a.capsule`,
		`[a].*`:              `[a].txt`,
		`?.txt`:              `a.txt`,
		`logs\*.*`:           `logs\messages logs\x.log`,
		`D:l*\`:              `D:logs`,
		`\\?\D:\logs\*.log`:  `\\?\D:\logs\x.log`,
		`l*/../a.t?t`:        `logs/../a.txt`,
		`users\*\NTUSER.DAT`: `users\ann\ntuser.dat`,
		`none\*`:             ``,
	} {
		got, err := Expand(pattern, readDir)
		if !HasWildcards(pattern) || strings.Join(got, " ") != want || (err != nil) != strings.HasPrefix(pattern, "users") {
			t.Errorf("%s: got %q, %v", pattern, got, err)
		}
	}
	if HasWildcards(`\\?\D:\logs`) {
		t.Error("the prefix of an exact path is taken for a wildcard")
	}
}
