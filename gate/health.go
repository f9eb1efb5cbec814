package gate

import (
	"context"
	"errors"
	"time"

	"github.com/caddy-agegate/agegate/gate/provider"
)

// Health is how a provider stands, as this process has seen it since the
// configuration was loaded.
type Health struct {
	Name string `json:"name"`

	// Test is set for the sandbox and for a vendor's test mode.
	Test    bool `json:"test,omitempty"`
	Sandbox bool `json:"sandbox,omitempty"`

	// Account is that of [Provider].
	Account string `json:"-"`

	// Error is the latest failure, at Since, if no call has succeeded after it.
	Error string    `json:"error,omitempty"`
	Since time.Time `json:"since,omitzero"`
}

// Health returns how each provider stands.
func (g *Gate) Health() []Health {
	health := make([]Health, len(g.providers))
	for i, p := range g.providers {
		health[i] = Health{Name: p.Name, Test: p.info.Test, Sandbox: p.info.Kind == provider.Sandbox, Account: p.Account}
		if f := p.fault.Load(); f != nil {
			health[i].Error, health[i].Since = f.err.Error(), f.time
		}
	}
	return health
}

// Symptoms are signs of a bad set-up that only traffic can show. Each is set from
// the first request that showed it until the configuration is loaded again.
type Symptoms struct {
	// UntrustedProxy is set if a peer that is not trusted sent a forwarded address.
	UntrustedProxy bool `json:"untrusted_proxy,omitempty"`

	// CacheOverridden is set if a handler changed the gate's Cache-Control.
	CacheOverridden bool `json:"cache_overridden,omitempty"`
}

// Symptoms returns those seen so far.
func (g *Gate) Symptoms() Symptoms { return Symptoms{g.warnedOfProxy.Load(), g.warnedOfCache.Load()} }

// Probe tries a provider's credentials without spending credit. It returns
// [errors.ErrUnsupported] if the provider has no way to.
func (g *Gate) Probe(ctx context.Context, name string) error {
	if p := g.provider(name); p != nil {
		if prober, ok := p.Provider.Provider.(provider.Prober); ok {
			ctx, cancel := context.WithTimeout(ctx, callTimeout)
			defer cancel()
			return prober.Probe(ctx)
		}
	}
	return errors.ErrUnsupported
}
