// Package version tells which build of bgpspf this is. It keeps no state and
// starts no goroutines.
package version

import "runtime/debug"

// release is set by packagers:
// -ldflags "-X github.com/bgpspf/bgpspf/internal/version.release=1.2.3".
var release string

// String returns the release, or else the version that the Go tool recorded.
func String() string {
	if release != "" {
		return release
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	return "development"
}
