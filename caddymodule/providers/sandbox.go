package providers

import (
	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/caddy-agegate/agegate/caddymodule/internal/option"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/provider/sandbox"
)

func init() { caddy.RegisterModule(Sandbox{}) }

// Sandbox verifies nobody: the visitor picks the outcome. Its passes count only
// while it stays in the configuration.
type Sandbox struct {
	// Serves every visitor, which lets anybody in. Use it on a staging site, or
	// to try the QR code with a phone. Default: loopback visitors only.
	AllowRemote bool `json:"allow_remote,omitempty"`
}

// CaddyModule returns the Caddy module information.
func (Sandbox) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "http.handlers.age_gate.providers.sandbox", New: func() caddy.Module { return new(Sandbox) }}
}

// Provider returns the sandbox.
func (m *Sandbox) Provider() provider.Provider { return sandbox.Provider{AllowRemote: m.AllowRemote} }

// UnmarshalCaddyfile reads the block.
//
//	sandbox {
//		allow_remote
//	}
func (m *Sandbox) UnmarshalCaddyfile(d *caddyfile.Dispenser) error {
	d.Next()
	return option.Block{"allow_remote": option.Flag(&m.AllowRemote)}.Parse(d)
}

var _ caddyfile.Unmarshaler = (*Sandbox)(nil)
