// Command caddy is Caddy with its standard modules and the age gate.
package main

import (
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	_ "github.com/caddyserver/caddy/v2/modules/standard"

	_ "github.com/caddy-agegate/agegate"
)

func main() {
	caddycmd.Main()
}
