// Package dashboard tests the operator's tools through the built server: the
// dashboard and the subcommands.
package dashboard
