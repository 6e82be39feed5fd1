package capsule_test

import (
	"crypto/md5"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"example.com/capsule/capsule"
	"example.com/capsule/internal/testenv"
)

func fileItem(name, content string, more object) object {
	item := object{"name": name, "type": "file", "size": len(content), "sha256": hexDigest([]byte(content))}
	maps.Copy(item, more)
	return item
}

// inventoried is a properly signed capsule whose inventory lists its one usual file, and then items.
func inventoried(files map[string]string, items ...object) forge {
	lines := `{"version":1}` + "\n"
	for _, item := range append([]object{fileItem(payloadFile, "invented\n", nil)}, items...) {
		lines += string(encode(item)) + "\n"
	}
	f := forge{files: map[string]string{inventoryFile: lines}}
	maps.Copy(f.files, files)
	return f
}

func TestHostileInventories(t *testing.T) {
	const invalid, mismatch = "content_index/inventory_invalid", "content_index/inventory_mismatch"
	link := object{"name": "payload/out", "type": "symlink", "target": ".."}
	folder := func(name string) object { return object{"name": name, "type": "dir"} }
	b := map[string]string{"payload/b": "bb"}
	pack := func(content string, opts ...zstd.EOption) string {
		var out strings.Builder
		w := testenv.Must(zstd.NewWriter(&out, opts...))
		testenv.Must(w.Write([]byte(content)))
		testenv.Do(w.Close())
		return out.String()
	}
	compressed := func(stored, claimed string) forge {
		return inventoried(map[string]string{"payload/b.zst": stored}, fileItem("payload/b", claimed, object{"encoding": "zstd", "entry": "payload/b.zst"}))
	}
	closing := func(f forge, hash string) forge {
		f.events = []object{{"action": "collection_sealed", "target": inventoryFile, "payload": object{"inventory_sha256": hash}}}
		return f
	}
	attached := func(stored, claimed string) forge {
		name := "x-evidence/attachments/" + hexDigest([]byte(claimed)) + ".json"
		return inventoried(map[string]string{"payload/b": "bb", name: stored}, fileItem("payload/b", "bb", object{"xattrs": name}))
	}
	raw := func(text string) forge { return forge{files: map[string]string{inventoryFile: text}} }
	large := strings.Repeat("b", 9<<20)
	checkForgeries(t, []forgery{
		{"honest", inventoried(b, fileItem("payload/b", "bb", object{"x-lab-note": 1}), link), ""},
		{"file through a link", inventoried(map[string]string{"payload/out/x": "x"}, link, fileItem("payload/out/x", "x", nil)), invalid},
		{"link after its file", inventoried(map[string]string{"payload/out/x": "x"}, fileItem("payload/out/x", "x", nil), link), invalid},
		{"link and folder of one name", inventoried(nil, folder("payload/out"), link), invalid},
		{"payload as a link", inventoried(nil, object{"name": "payload", "type": "symlink", "target": "/"}), invalid},
		{"outside the payload", inventoried(nil, folder("chain")), invalid},
		{"parent", inventoried(nil, folder("payload/..")), invalid},
		{"escaped parent", inventoried(nil, folder("payload/%2E%2E")), invalid},
		{"absolute", inventoried(nil, folder("/tmp")), invalid},
		{"NUL", inventoried(nil, folder("payload/a%00")), invalid},
		{"hard link to the outside", inventoried(b, fileItem("payload/b", "bb", object{"hard_link": "/etc/passwd"})), invalid},
		{"hard link to other content", inventoried(b, fileItem("payload/b", "bb", object{"hard_link": payloadFile})), invalid},
		{"link without a target", inventoried(nil, object{"name": "payload/l", "type": "symlink"}), invalid},
		{"unknown type", inventoried(nil, object{"name": "payload/d", "type": "door"}), invalid},
		{"unknown status", inventoried(b, fileItem("payload/b", "bb", object{"status": "fine"})), invalid},
		{"mode out of range", inventoried(b, fileItem("payload/b", "bb", object{"mode": "20644"})), invalid},
		{"unreadable time", inventoried(b, fileItem("payload/b", "bb", object{"mtime": "noon"})), invalid},
		{"another file's entry", inventoried(b, fileItem("payload/c", "bb", object{"encoding": "zstd", "entry": "payload/b"})), invalid},
		{"no header", raw(""), invalid},
		{"member twice", raw(`{"version":1}` + "\n" + `{"name":"payload/a","name":"payload/b","type":"dir"}` + "\n"), invalid},
		{"entry not listed", inventoried(b), mismatch},
		{"entry listed as left out", inventoried(b, fileItem("payload/b", "bb", object{"status": "excluded"})), mismatch},
		{"entry listed as a link", inventoried(map[string]string{"payload/out": ""}, link), mismatch},
		{"item without an entry", inventoried(nil, fileItem("payload/b", "bb", nil)), mismatch},
		{"other hash", inventoried(b, fileItem("payload/b", "cc", nil)), mismatch},
		{"other size", inventoried(b, fileItem("payload/b", "bb", object{"size": 1})), mismatch},
		{"compressed", compressed(pack("bb"), "bb"), ""},
		{"expands past its size", compressed(pack(large, zstd.WithWindowSize(1<<20)), "bb"), mismatch},
		{"expands short of its size", compressed(pack("b"), "bb"), mismatch},
		{"expands to other bytes", compressed(pack("cc"), "bb"), mismatch},
		{"not zstd", compressed("bb", "bb"), mismatch},
		{"zstd cut short", compressed(pack("bb")[:12], "bb"), mismatch},
		{"bytes after the zstd", compressed(pack("bb")+"unexpected", "bb"), mismatch},
		{"huge window", compressed(pack(large, zstd.WithWindowSize(8<<20)), large), mismatch},
		{"one entry for two items", inventoried(map[string]string{"payload/b.zst": pack("bb")},
			fileItem("payload/b", "bb", object{"encoding": "zstd", "entry": "payload/b.zst"}), fileItem("payload/b.zst", pack("bb"), nil)), mismatch},
		{"right MD5", inventoried(b, fileItem("payload/b", "bb", object{"md5": fmt.Sprintf("%x", md5.Sum([]byte("bb")))})), ""},
		{"other MD5", inventoried(b, fileItem("payload/b", "bb", object{"md5": strings.Repeat("0", 32)})), mismatch},
		{"other SHA-1 when compressed", inventoried(map[string]string{"payload/b.zst": pack("bb")},
			fileItem("payload/b", "bb", object{"encoding": "zstd", "entry": "payload/b.zst", "sha1": strings.Repeat("0", 40)})), mismatch},
		{"attachment", attached(`{"user.a":""}`, `{"user.a":""}`), ""},
		{"attachment of another hash", attached(`{"user.a":""}`, `{"user.b":""}`), mismatch},
		{"attachment of another kind", attached(`[]`, `[]`), invalid},
		{"attachment missing", inventoried(b, fileItem("payload/b", "bb", object{"xattrs": "x-evidence/attachments/" + someHash + ".json"})), mismatch},
		{"chain commits to it", closing(inventoried(nil), hexDigest([]byte(inventoried(nil).files[inventoryFile]))), ""},
		{"chain commits to another", closing(inventoried(nil), someHash), "chain/inventory_not_committed"},
		{"chain commits to a missing one", closing(forge{}, someHash), "chain/inventory_not_committed"},
	})
}

func TestExtractionGrantsNoPrivilege(t *testing.T) {
	f := inventoried(map[string]string{"payload/su": "x"}, fileItem("payload/su", "x", object{"mode": "6755", "uid": 12345, "gid": 12345}),
		object{"name": "payload/sda", "type": "block_device", "mode": "0666"}, object{"name": "payload/sock", "type": "socket"})
	dir := t.TempDir()
	result := testenv.Must(extract(f.build(), dir))
	if mode := testenv.Must(os.Stat(filepath.Join(dir, "payload/su"))).Mode(); mode&(fs.ModeSetuid|fs.ModeSetgid) != 0 {
		t.Errorf("the mode is %v", mode)
	}
	if made := testenv.Must(os.ReadDir(filepath.Join(dir, "payload"))); len(made) != 2 || len(result.Shortfalls) != 3 {
		t.Errorf("made %v, and reported %v", made, result.Shortfalls)
	}
}

func TestCollisionLeavesNothing(t *testing.T) {
	// Every reader calls this valid, but no file system can hold it.
	if err := wantNothingExtracted(t, named(payloadFile+"/below").build()); !errors.Is(err, capsule.ErrCollision) {
		t.Errorf("got %v", err)
	}
}
