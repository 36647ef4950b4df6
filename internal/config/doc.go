// Package config turns a TOML file into checked settings.
//
// A file is read in three steps: document.go parses it into values that know
// their line, schema.go says which key fills which field, and rules.go looks
// for contradictions. Every step reports all that it finds, with the line and
// the likely fix, and never with a password.
//
// Two files that mean the same give configurations that are deeply equal, so a
// reload can compare them. A Config shares no memory with the file. The package
// starts no goroutines.
//
// To add a key, add its field to config.go, its default to defaults.go, a line
// to schema.go and a row to docs/configuration.md.
package config
