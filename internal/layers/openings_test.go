package layers

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	secondSentence = regexp.MustCompile(`[.:] \S.* \S+ \S+`)
	noGoroutines   = regexp.MustCompile(`\b(starts|has) no goroutines?[ ]?([.,]|and)|[Nn]othing [^.]*starts a goroutine`)
	noClock        = regexp.MustCompile(`reads no clock`)
	clockReaders   = map[string]bool{"Now": true, "Since": true, "Until": true, "After": true, "AfterFunc": true, "Sleep": true, "NewTimer": true, "NewTicker": true, "Tick": true}
)

// checkOpening wants one comment that says what the package owns and then what
// holds in it. What that says of goroutines and the clock must be true.
func checkOpening(files []*ast.File) error {
	var openings []string
	var startsGoroutines, readsClock bool
	for _, file := range files {
		if file.Doc != nil && !ast.IsGenerated(file) {
			openings = append(openings, strings.Join(strings.Fields(file.Doc.Text()), " "))
		}
		for node := range ast.Preorder(file) {
			switch n := node.(type) {
			case *ast.GoStmt:
				startsGoroutines = true
			case *ast.SelectorExpr:
				startsGoroutines = startsGoroutines || n.Sel.Name == "Go"
				from, _ := n.X.(*ast.Ident)
				readsClock = readsClock || from != nil && from.Name == "time" && clockReaders[n.Sel.Name]
			}
		}
	}
	if len(openings) != 1 {
		return fmt.Errorf("it has %d package comments, not one", len(openings))
	}
	name, start := files[0].Name.Name, "Command "
	if name != "main" {
		start = "Package " + name + " "
	}
	switch opening := openings[0]; {
	case !strings.HasPrefix(opening, start):
		return fmt.Errorf("its comment must start with %q and what it owns", start)
	case !secondSentence.MatchString(opening):
		return errors.New("its comment says what it owns, but not what holds in it")
	case startsGoroutines && name != "main" && (!strings.Contains(strings.ToLower(opening), "goroutine") || noGoroutines.MatchString(opening)):
		return errors.New("it starts goroutines, and its comment must say which")
	case readsClock && noClock.MatchString(opening):
		return errors.New("it reads the clock, and its comment says otherwise")
	}
	return nil
}

func TestEveryPackageOpensWithItsJobAndInvariants(t *testing.T) {
	for _, p := range listTree(t) {
		var files []*ast.File
		for _, name := range p.GoFiles {
			file, err := parser.ParseFile(token.NewFileSet(), filepath.Join(p.Dir, name), nil, parser.ParseComments|parser.SkipObjectResolution)
			if err != nil {
				t.Fatal(err)
			}
			files = append(files, file)
		}
		if err := checkOpening(files); err != nil {
			t.Errorf("%s: %v", p.ImportPath, err)
		}
	}
}

func TestPoorOpeningsAreCaught(t *testing.T) {
	for source, want := range map[string]string{
		"package p":                              "0 package comments",
		"// Adds. It keeps no state.\npackage p": "must start with",
		"// Package p adds.\npackage p":          "not what holds",
		"// Package p adds. It keeps no state.\npackage p\nfunc f() { go f() }":              "starts goroutines",
		"// Package p adds. It starts no goroutine.\npackage p\nfunc f() { group.Go(f) }":    "starts goroutines",
		"// Package p adds. It reads no clock.\npackage p\nfunc f() { time.Since(started) }": "reads the clock",
	} {
		file, err := parser.ParseFile(token.NewFileSet(), "p.go", source, parser.ParseComments)
		if err != nil {
			t.Fatal(err)
		}
		if err := checkOpening([]*ast.File{file}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gave %v, want %q", source, err, want)
		}
	}
}
