package report

import (
	"strings"
	"testing"
)

func TestClaimsCannotPassForOurWords(t *testing.T) {
	for _, shown := range []string{showRole("approver,\u3164a\u3164key"), showRole("a b"), showClaimedTime("2020-01-01T00:00:00Z, time proven")} {
		if !strings.HasPrefix(shown, `"`) {
			t.Errorf("%s is not quoted", shown)
		}
	}
}
