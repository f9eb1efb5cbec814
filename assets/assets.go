// Package assets embeds the styles, scripts and translations of the gate's pages.
package assets

import "embed"

// Files holds the styles and scripts, and one catalogue a language under lang/.
//
//go:embed *.css *.js *.svg lang/*.json
var Files embed.FS
