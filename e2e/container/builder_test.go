package container

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

// goPackage is the part of "go list -json" that says what a build reads.
type goPackage struct {
	Dir, Export                         string
	GoFiles, SFiles, HFiles, EmbedFiles []string
	SysoFiles                           []string
	Module                              *struct {
		Main       bool
		Dir, GoMod string
	}
}

// importBuilder makes an image that can stand in for the golang one with no
// network. It holds just what building bgpspf reads, at this machine's paths,
// and the compiled libraries, which saves minutes.
func importBuilder(image string) error {
	var env struct{ GOROOT, GOTOOLDIR, GOMODCACHE, GOCACHE string }
	settings, err := output(goCommand("env", "-json"))
	if err != nil {
		return err
	}
	if err := json.Unmarshal([]byte(settings), &env); err != nil {
		return err
	}
	sources, archives, err := dependencies()
	if err != nil {
		return err
	}
	shell, err := shellFiles()
	if err != nil {
		return err
	}
	files := slices.Concat(sources, shell, cacheEntries(env.GOCACHE, archives),
		glob(env.GOROOT, "bin/go", "VERSION", "go.env", "pkg/include/*", "src/go.mod", "src/vendor/modules.txt", "src/runtime/cgo/*.h"),
		glob(env.GOTOOLDIR, "asm", "compile", "link"))
	slices.Sort(files)

	reader, writer := io.Pipe()
	defer reader.Close()
	go func() { writer.CloseWithError(writeArchive(writer, slices.Compact(files))) }()
	load := exec.Command("docker", "import", "--change", "LABEL "+prefix+"=builder", "--change", fmt.Sprintf(
		"ENV PATH=%q GOROOT=%q GOMODCACHE=%q GOCACHE=%q GOPROXY=off GOTOOLCHAIN=local",
		env.GOROOT+"/bin:/bin", env.GOROOT, env.GOMODCACHE, env.GOCACHE), "-", image)
	load.Stdin = reader
	_, err = output(load)
	return err
}

func goCommand(args ...string) *exec.Cmd {
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Env = testenv.Root(), append(os.Environ(), "CGO_ENABLED=0")
	return cmd
}

// dependencies compiles with the Dockerfile's flags, and lists the sources and
// compiled archives of every package but this module's own.
func dependencies() (sources, archives []string, err error) {
	listing, err := output(goCommand("list", "-trimpath", "-buildvcs=false", "-deps", "-export", "-json", "./cmd/bgpspf"))
	if err != nil {
		return nil, nil, err
	}
	for decoder := json.NewDecoder(strings.NewReader(listing)); decoder.More(); {
		var p goPackage
		if err := decoder.Decode(&p); err != nil {
			return nil, nil, err
		}
		if p.Module != nil && p.Module.Main {
			continue
		}
		for _, name := range slices.Concat(p.GoFiles, p.SFiles, p.HFiles, p.EmbedFiles, p.SysoFiles) {
			sources = append(sources, filepath.Join(p.Dir, name))
		}
		if p.Module != nil {
			downloads, modFile := filepath.Split(p.Module.GoMod)
			version := strings.TrimSuffix(modFile, ".mod")
			sources = append(sources, glob(downloads, modFile, version+".info", version+".ziphash")...)
			sources = append(sources, glob(p.Module.Dir, "go.mod")...)
		}
		if p.Export != "" {
			archives = append(archives, p.Export)
		}
	}
	return sources, archives, nil
}

// cacheEntries adds to the archives the build cache's records that name them.
// One that is missed only makes the build slower.
func cacheEntries(cache string, archives []string) []string {
	wanted := map[string]bool{}
	for _, archive := range archives {
		wanted[filepath.Base(archive)] = true
	}
	for _, record := range glob(cache, "*/*-a") {
		content, _ := os.ReadFile(record)
		// The format's version, the action, its output, a size and a time.
		if fields := strings.Fields(string(content)); len(fields) > 2 && wanted[fields[2]+"-d"] {
			archives = append(archives, record)
		}
	}
	return archives
}

func shellFiles() ([]string, error) {
	libraries, err := output(exec.Command("ldd", "/bin/sh"))
	return append(regexp.MustCompile(`/\S+`).FindAllString(libraries, -1), "/bin/sh"), err
}

func glob(dir string, patterns ...string) []string {
	var files []string
	for _, pattern := range patterns {
		matches, _ := filepath.Glob(filepath.Join(dir, pattern))
		files = append(files, matches...)
	}
	return files
}

func writeArchive(w io.Writer, files []string) error {
	archive := tar.NewWriter(w)
	if err := archive.WriteHeader(&tar.Header{Typeflag: tar.TypeDir, Name: "tmp/", Mode: 0o1777}); err != nil {
		return err
	}
	for _, file := range files {
		content, err := os.ReadFile(file)
		if err != nil {
			return err
		}
		if err := archive.WriteHeader(&tar.Header{Name: file[1:], Mode: 0o755, Size: int64(len(content))}); err != nil {
			return err
		}
		if _, err := archive.Write(content); err != nil {
			return err
		}
	}
	return archive.Close()
}

// output returns what a command printed, or an error that holds all of it.
func output(cmd *exec.Cmd) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); err != nil {
		return stdout.String(), errors.Join(fmt.Errorf("%s: %w", cmd, err), errors.New(stdout.String()+stderr.String()))
	}
	return strings.TrimSpace(stdout.String()), nil
}
