package atomicfile

import (
	"path/filepath"
	"strings"
	"testing"

	"example.com/capsule/internal/testenv"
	"example.com/capsule/internal/winfs"
)

func TestAPrivateFileIsPrivateAndStaysSo(t *testing.T) {
	key := filepath.Join(t.TempDir(), "key")
	check := func(when string) {
		list := testenv.Must(winfs.AccessList(key)).String()
		for _, others := range []string{";WD)", ";BU)", ";AU)"} { // everyone, users, authenticated users
			if strings.Contains(list, others) || !strings.Contains(list, "(A;") {
				t.Errorf("%s, its list is %s", when, list)
			}
		}
	}
	testenv.Do(Write(key, []byte("secret"), 0o600))
	check("when new")
	testenv.Do(Replace(key, []byte("another"), 0o666))
	check("when replaced")
}
