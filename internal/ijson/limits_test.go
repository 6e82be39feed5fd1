package ijson

import (
	"strings"
	"testing"

	"example.com/capsule/internal/problem"
)

// However a document is cut into writes, a LimitChecker finds what the parser finds.
func FuzzGauge(f *testing.F) {
	f.Add(`{"a":["list",[1,2]],"l\u0069st":[{"a":1,"b":[2,3]},"x,\"\\",3],"b":{"list":[1,2]},"listing":[1]}`, 3)
	f.Add(`{"a":"\\","b":`+strings.Repeat("[", MaxDepth)+strings.Repeat("]", MaxDepth)+"}", 1)
	f.Add(`{"a":"\"`+strings.Repeat("[", MaxDepth)+`"}`, 7)
	f.Fuzz(func(t *testing.T, doc string, piece int) {
		g := LimitChecker{Member: "list"}
		var err error
		for rest := []byte(doc); len(rest) > 0 && err == nil; {
			n := min(len(rest), 1+piece&63)
			_, err = g.Write(rest[:n])
			rest = rest[n:]
		}
		v, parseErr := ParseObject(nil, []byte(doc))
		if deep := problem.Code(parseErr) == "limit_exceeded"; (parseErr == nil || deep) && deep != (err != nil) {
			t.Fatalf("the gauge says %v, and the parser %v", err, parseErr)
		}
		want := 0
		for range v.Get("list").Elements() {
			want++
		}
		if v.Get("list").IsArray() {
			want = max(want, 1)
		}
		if parseErr == nil && g.Elements != want {
			t.Errorf("counted %d of %d", g.Elements, want)
		}
	})
}
