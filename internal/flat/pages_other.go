//go:build !linux

package flat

func wantHugePages[T any]([]T) {}
func wantPagesNow[T any]([]T)  {}
