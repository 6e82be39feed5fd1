//go:build !linux

package legacycmd

func hideMemory() error { return nil }
