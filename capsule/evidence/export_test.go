package evidence

import "testing"

// SetNamesPerPass lets a test reach that limit with a small folder.
func SetNamesPerPass(t *testing.T, n int) {
	before := namesPerPass
	namesPerPass = n
	t.Cleanup(func() { namesPerPass = before })
}
