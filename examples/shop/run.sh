#!/bin/sh
# Builds the shop and Caddy, and runs both until Ctrl-C. It leaves nothing behind.
# AGEGATE_CADDY names a Caddy that is already built.
set -eu
cd "$(dirname "$0")"

work=$(mktemp -d)
pids=
trap 'kill $pids 2>/dev/null || :; wait; rm -rf "$work"' EXIT
trap 'exit 0' INT TERM

echo 'Building. The first time takes a few minutes.'
go build -o "$work/shop" .
[ -n "${AGEGATE_CADDY:-}" ] || go build -o "$work/caddy" ../../cmd/caddy

SHOP_KEY=$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')
export SHOP_KEY PORT="${PORT:-8080}" SHOP_PORT="${SHOP_PORT:-8081}"

"$work/shop" -listen "127.0.0.1:$SHOP_PORT" -gate "http://localhost:$PORT" &
pids=$!
XDG_DATA_HOME=$work/data XDG_CONFIG_HOME=$work/config "${AGEGATE_CADDY:-$work/caddy}" run --config Caddyfile &
pids="$pids $!"
echo "Open http://localhost:$PORT"
wait $!
