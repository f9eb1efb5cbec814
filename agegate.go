// Package agegate adds the age_gate directive to Caddy. Import it for its side
// effects, as xcaddy does.
package agegate

import _ "github.com/caddy-agegate/agegate/caddymodule" // registers the modules
