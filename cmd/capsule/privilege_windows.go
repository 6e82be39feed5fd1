package main

import "example.com/capsule/internal/winfs"

// enableBackupPrivilege lets an elevated administrator read what root could read on Unix. If that fails,
// the files that it would have opened are reported as unreadable.
func enableBackupPrivilege() { _ = winfs.EnableBackupPrivilege() }
