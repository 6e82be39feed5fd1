package evidence_test

import (
	"fmt"
	"strings"
	"testing"

	"example.com/capsule/capsule/evidence"
	"example.com/capsule/internal/testenv"
)

func TestALongInventoryKeepsItsOrderAndNamesItsFirstFault(t *testing.T) {
	lines := []string{`{"version":1,"host":"invented"}`}
	for i := range 10_000 {
		lines = append(lines, fmt.Sprintf(`{"name":"payload/%d","type":"dir"}`, i))
	}
	inventory := testenv.Must(evidence.Decode(strings.NewReader(strings.Join(lines, "\n") + "\n")))
	if inventory.Host != "invented" || len(inventory.Items) != 10_000 {
		t.Fatalf("got the host %q and %d items", inventory.Host, len(inventory.Items))
	}
	for i, it := range inventory.Items {
		if it.Name != fmt.Sprint("payload/", i) {
			t.Fatalf("item %d is %s", i, it.Name)
		}
	}
	// Each fault is added before those that are there already.
	for _, c := range []struct {
		index      int
		line, want string
	}{
		{10_000, "{", "line 10001 of the inventory is cut short"},
		{9000, strings.Repeat(" ", evidence.MaxLineSize+1), "longer than the limit"},
		{7000, "[]", "line 7001 of"},
		{6999, lines[1], "is listed twice"},
		{1, "[]", "line 2 of"},
	} {
		lines[c.index] = c.line
		if _, err := evidence.Decode(strings.NewReader(strings.Join(lines, "\n"))); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
