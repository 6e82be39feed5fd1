package capsule

import (
	"errors"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"example.com/capsule/internal/problem"
)

// FuzzSetRecords gives each input to the parsers of volume.json and set.json. They
// must refuse it as a problem of the capsule, or return what survives being written again.
func FuzzSetRecords(f *testing.F) {
	id, hashes := strings.Repeat("5f", 16), `"capsule_id":"`+strings.Repeat("a", 64)+`","claims_sha256":"`+strings.Repeat("b", 64)+`"`
	for _, members := range []string{
		`"set_id":"` + id + `","number":2`,
		`"kind":"volumes","set_id":"` + id + `","shard":{"number":1,"of":2},"run":"dec23","members":[{"name":"0001.capsule",` + hashes + `}]`,
		`"kind":"capsules","members":[{"name":"web1.capsule",` + hashes + `},{"name":"disk7","set":true,` + hashes + `}]`,
		`"kind":"capsules","members":[{"name":"../a",` + hashes + `}]`,
		`"kind":"volumes","shard":[],"members":[1,null]`,
	} {
		f.Add([]byte(`{"version":1,` + members + `}`))
	}
	f.Add([]byte(`{"version":2}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		checkSetRecord(t, data, parseVolume, func(v *Volume) ([]document, error) { return setDocuments(v, nil) })
		index := checkSetRecord(t, data, parseSetIndex, func(x *SetIndex) ([]document, error) { return setDocuments(nil, x) })
		if index == nil || runtime.GOOS == "windows" { // there, set.Dir also refuses names such as NUL
			return
		}
		for _, m := range index.Members {
			if filepath.Dir(filepath.Join("set", m.Name)) != "set" {
				t.Errorf("the member %q is not in the set's folder", m.Name)
			}
		}
	})
}

func checkSetRecord[Record any](t *testing.T, data []byte, parse func([]byte) (*Record, error), write func(*Record) ([]document, error)) *Record {
	record, err := parse(data)
	if err != nil {
		if _, isProblem := errors.AsType[*problem.Error](err); !isProblem || record != nil {
			t.Errorf("got %+v, with the error %#v", record, err)
		}
		return nil
	}
	written, err := write(record)
	if err != nil {
		t.Fatalf("%+v cannot be written: %v", record, err)
	}
	if again, err := parse(written[0].data); err != nil || !reflect.DeepEqual(again, record) {
		t.Errorf("%+v came back as %+v, %v", record, again, err)
	}
	return record
}
