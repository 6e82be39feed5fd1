package sie

import (
	"maps"
	"testing"
)

func TestPairTexts(t *testing.T) {
	got := PairTexts([]string{"a.md", "a.md.sie.json", "a.sie.json", "b.md", "b.sie.json", "c", "c.md", "c.sie.json", "alone.sie.json"})
	want := map[string]string{"a.md.sie.json": "a.md", "b.sie.json": "b.md", "c.sie.json": "c"}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
