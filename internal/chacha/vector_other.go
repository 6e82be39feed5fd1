//go:build !amd64 || purego

package chacha

func vectorPaths() []path { return nil }
