package report

import (
	"fmt"
	"slices"
	"testing"

	"example.com/capsule/capsule"
)

func TestACommonShortfallBuriesNoOther(t *testing.T) {
	var shortfalls []capsule.Shortfall
	for i := range 100 {
		shortfalls = append(shortfalls, capsule.Shortfall{Name: fmt.Sprint("file", i), Reason: "rounded"})
	}
	shortfalls = append(shortfalls, capsule.Shortfall{Name: "link", Reason: "not created"})
	if got := DescribeShortfalls(shortfalls); !slices.Equal(got, []string{"file0 and 99 more items: rounded", "link: not created"}) {
		t.Errorf("got %q", got)
	}
	if got := DescribeShortfalls(shortfalls[:2]); !slices.Equal(got, []string{"file0: rounded", "file1: rounded"}) {
		t.Errorf("got %q", got)
	}
}
