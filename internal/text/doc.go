// Package text handles what people and peers write: it reads their files in
// the encodings that editors save, makes their names safe to print, and guesses
// what a misspelt word meant. It keeps no state and starts no goroutines.
package text
