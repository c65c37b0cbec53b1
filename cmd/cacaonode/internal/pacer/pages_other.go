//go:build !linux

package pacer

func useHugePages() {}
