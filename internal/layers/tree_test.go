package layers

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

const module = "github.com/bgpspf/bgpspf/"

// listed is what "go list" says of a package, with the module left out of import paths.
type listed struct {
	ImportPath, Dir        string
	GoFiles, Imports, Deps []string
}

func listTree(t *testing.T) []listed {
	t.Helper()
	command := exec.CommandContext(t.Context(), "go", "list", "-json=ImportPath,Dir,GoFiles,Imports,Deps", "./...")
	command.Dir = testenv.Root()
	output, err := command.Output()
	if err != nil {
		t.Fatal(err)
	}
	var tree []listed
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		var p listed
		if err := decoder.Decode(&p); err != nil {
			t.Fatal(err)
		}
		p.ImportPath = strings.TrimPrefix(p.ImportPath, module)
		for _, paths := range [][]string{p.Imports, p.Deps} {
			for i := range paths {
				paths[i] = strings.TrimPrefix(paths[i], module)
			}
		}
		tree = append(tree, p)
	}
	return tree
}
