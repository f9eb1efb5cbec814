package caddymodule

import (
	"time"

	"github.com/caddy-agegate/agegate/internal/dashboard"
)

// shown belongs to the process, so that it keeps counting across reloads.
var (
	shown      dashboard.Tally
	shownSince = time.Now()
)
