package install

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestPackageContents(t *testing.T) {
	root := unpack(t)
	for file, want := range map[string]string{
		"etc/bgpspf/bgpspf.toml":                                 "[[prefix]]",
		"lib/systemd/system/bgpspf.service":                      "Type=notify",
		"usr/share/doc/bgpspf/copyright":                         "Apache License",
		"usr/share/doc/bgpspf/docs/deploy.md":                    "systemctl",
		"usr/share/doc/bgpspf/licenses/golang.org/x/sys/LICENSE": "Redistribution",
		"usr/share/zsh/vendor-completions/_bgpspf":               "#compdef bgpspf",
		"usr/share/fish/vendor_completions.d/bgpspf.fish":        "complete -c bgpspf",
	} {
		expectText(t, read(t, root, file), want)
	}
	for line := range strings.Lines(run(t, exec.Command("dpkg-deb", "--contents", debianPackage(t)))) {
		if !strings.HasPrefix(line[1:], "rwxr-xr-x root/root") && !strings.HasPrefix(line, "-rw-r--r-- root/root") {
			t.Errorf("odd mode or owner: %s", line)
		}
	}
}

func TestBadVersionIsRefused(t *testing.T) {
	testenv.Program(t, "dpkg-deb", "dpkg")
	for _, version := range []string{"latest", "1.0 beta", "1/2", "1.0-"} {
		cmd := exec.Command(filepath.Join(testenv.Root(), "scripts", "deb"), t.TempDir())
		cmd.Env = append(os.Environ(), "VERSION="+version)
		if out, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(out), "VERSION must look like") {
			t.Errorf("%q: %v %s", version, err, out)
		}
	}
}

// The real dpkg installs under a temporary root. What the package's scripts
// ask of the service manager is written down instead of done.
func TestPackageLifeCycle(t *testing.T) {
	testenv.NeedIsolation(t)
	testenv.Program(t, "systemd-sysusers", "systemd")
	deb, root, recorders := debianPackage(t), t.TempDir(), t.TempDir()
	requests := filepath.Join(recorders, "requests")
	for _, name := range []string{"systemctl", "deb-systemd-invoke"} {
		write(t, filepath.Join(recorders, name), "#!/bin/sh\necho \"$*\" >>'"+requests+"'\n")
	}
	// The user exists only under the temporary root, so the command runs as ours.
	write(t, filepath.Join(recorders, "runuser"), "#!/bin/sh\necho \"$5 as $2\" >>'"+requests+"'\nshift 3\nexec \"$@\"\n")
	write(t, filepath.Join(root, "var/lib/dpkg/status"), "")
	write(t, filepath.Join(root, "run/systemd/system/present"), "")
	dpkg := func(action, subject, wantRequests string) string {
		t.Helper()
		write(t, requests, "")
		cmd := exec.Command("dpkg", "--root", root, "--log", "/dev/null", "--force-script-chrootless", "--force-depends", action, subject)
		cmd.Env = append(os.Environ(), "PATH="+recorders+":/usr/sbin:/sbin:"+os.Getenv("PATH"))
		out := run(t, cmd)
		if have := read(t, requests); have != wantRequests {
			t.Errorf("dpkg %s asked systemd for %q, want %q\n%s", action, have, wantRequests, out)
		}
		return out
	}
	config, state := filepath.Join(root, "etc/bgpspf/bgpspf.toml"), filepath.Join(root, "var/lib/bgpspf/state.json")

	expectText(t, dpkg("--install", deb, "daemon-reload\n"), "bgpspf is not started")
	expectText(t, read(t, root, "etc/passwd"), "bgpspf:")

	// An upgrade is one restart, never a stop, and keeps the operator's file.
	// The file is checked as the daemon's user, who may be unable to read it.
	write(t, state, "kept")
	write(t, config, "name = 'edited'\n")
	dpkg("--install", deb, "daemon-reload\ncheck as bgpspf\ntry-restart bgpspf.service\n")
	expectText(t, read(t, config), "edited")

	// If the new program would not start, the old one is left running.
	write(t, config, "no-such-key = 'edited'\n")
	expectText(t, dpkg("--install", deb, "daemon-reload\ncheck as bgpspf\n"), "no-such-key", "was not restarted")

	dpkg("--remove", "bgpspf", "stop bgpspf.service\ndaemon-reload\n")
	expectText(t, read(t, config)+read(t, state), "edited", "kept")
	dpkg("--purge", "bgpspf", "")
	for _, file := range []string{config, state} {
		if _, err := os.Stat(file); err == nil {
			t.Errorf("%s outlived the purge", file)
		}
	}
}
