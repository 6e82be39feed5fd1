//go:build !purego

package sha256pair

import "github.com/klauspost/cpuid/v2"

//go:generate go run -C ../gen ./sha256pair -out ../sha256pair/kernel_amd64.s -stubs ../sha256pair/kernel_amd64.go -pkg sha256pair

var accelerated = cpuid.CPU.Supports(cpuid.SHA, cpuid.SSSE3, cpuid.SSE4, cpuid.AVX)
