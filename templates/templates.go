// Package templates embeds the gate's pages.
package templates

import "embed"

// Files holds the html/template sources.
//
//go:embed *.html
var Files embed.FS
