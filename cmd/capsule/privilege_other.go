//go:build !windows

package main

// enableBackupPrivilege has nothing to do where root needs to ask for no privilege.
func enableBackupPrivilege() {}
