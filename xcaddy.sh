#!/bin/sh
# Builds Caddy with this checkout's age gate into ./caddy. It can be run from any
# folder, and hands its arguments to xcaddy:
#
#	./xcaddy.sh --with github.com/caddy-dns/cloudflare --output /tmp/caddy
set -eu

XCADDY_VERSION=v0.4.5

checkout=$(CDPATH='' cd -- "$(dirname -- "$(readlink -f -- "$0")")" && pwd)
caddy_version=$(go list -C "$checkout" -m -f '{{.Version}}' github.com/caddyserver/caddy/v2)

# xcaddy has to run here even if GOOS and GOARCH name another machine.
tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
GOOS='' GOARCH='' GOBIN=$tools go install "github.com/caddyserver/xcaddy/cmd/xcaddy@$XCADDY_VERSION"

# The module is not published. Given a version, Go does not look for the latest.
"$tools/xcaddy" build "$caddy_version" --with "github.com/caddy-agegate/agegate@v0.0.0=$checkout" "$@"
