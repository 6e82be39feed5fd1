package main

import "testing"

func TestVolumeSizes(t *testing.T) {
	for value, want := range map[string]int64{
		"16M": 16 << 20, "650m": 650 << 20, "4G": 4 << 30, "4GiB": 4 << 30, "4 GB": 4e9, "4.7GB": 4.7e9, "1T": 1 << 40, "16384K": 16 << 20, "20000000": 2e7,
		"16MB": 0, "4": 0, "-4G": 0, "4,7G": 0, "4GG": 0, "G": 0, "1e9": 0, "99999999999T": 0,
	} {
		if got, err := parseVolumeSize(value); got != want || (err == nil) != (want > 0) {
			t.Errorf("%s gave %d, %v", value, got, err)
		}
	}
}
