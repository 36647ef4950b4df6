// Package hellopb is the generated code for the body of a hello.
package hellopb

//go:generate buf generate
