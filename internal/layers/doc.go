// Package layers holds every package to the project's data flow, and to saying
// at its top what it owns. It has only tests, and each of them also shows on a
// planted fault that it can fail.
package layers
