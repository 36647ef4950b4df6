// Package render prints the API's messages, as tables for people and as JSON
// for scripts.
//
// Every string passes through an escape on its way out, since names come from
// other routers. The package keeps no state and starts no goroutines.
package render
