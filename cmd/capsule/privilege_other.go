//go:build !windows

package main

// readAllEvidence has nothing to do where root needs to ask for no privilege.
func readAllEvidence() {}
