// Package glob matches slash-separated paths against patterns in which * and ?
// stay within a folder, ** crosses folders, and [a-z] and {one,two} are as in a shell.
package glob

import "github.com/bmatcuk/doublestar/v4"

// Valid reports whether pattern is well formed.
func Valid(pattern string) bool { return doublestar.ValidatePattern(pattern) }

// Match reports whether a Valid pattern matches the whole of name.
func Match(pattern, name string) bool {
	// The added element is for doublestar, which fails an ending such as "*{,.gz}" once the name is used up.
	return doublestar.MatchUnvalidated(pattern+"/.", name+"/.")
}
