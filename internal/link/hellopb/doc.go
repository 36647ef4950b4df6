// Package hellopb is the generated code for the body of a hello. Fields are only
// ever added, so that releases can be neighbours.
package hellopb

//go:generate buf generate
