// Package wallet verifies the EU's proof of age, which a visitor presents from a
// wallet app. No vendor takes part.
//
// It has not been tried with a real phone, and supports no zero-knowledge proofs.
package wallet

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/provider/wallet/internal/mdoc"
)

// docType is the proof's document type, and also its namespace.
const docType = "eu.europa.ec.av.1"

// Config says whom to trust for proofs of age. It needs Anchors, List or both.
type Config struct {
	// Anchors returns issuers' certificates, or those of the authorities above
	// them. It is called for every check, so that they can change.
	Anchors func() []*x509.Certificate

	// List adds the issuers on a trusted list. The caller runs it.
	List *TrustedList

	// Test says that some issuer gives proofs to anyone. The Commission's test
	// list implies it.
	Test bool

	// Now is the clock. Nil means [time.Now].
	Now func() time.Time
}

// A Provider is a [provider.Provider] and a [provider.Receiver].
type Provider struct{ config Config }

var (
	_ provider.Provider = (*Provider)(nil)
	_ provider.Receiver = (*Provider)(nil)
)

// New returns a provider. It does no I/O.
func New(c Config) (*Provider, error) {
	if c.Anchors == nil && c.List == nil {
		return nil, errors.New("no issuer is trusted: add `eu_trusted_list`, or `trust <pem file...>` with the issuers' certificates")
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	c.Test = c.Test || c.List != nil && c.List.isTest()
	return &Provider{c}, nil
}

// Info implements [provider.Provider].
func (p *Provider) Info() provider.Info {
	return provider.Info{Title: "EU age verification app", Kind: provider.Wallet, Free: true, Test: p.config.Test}
}

// Can implements [provider.Provider]. A wallet may still hold no proof for an
// age above 18.
func (p *Provider) Can(level pass.Level, minAge int, _ pass.Tier) bool {
	return level == pass.Human || level == pass.Age && minAge > 0 && minAge <= highestThreshold
}

// Start implements [provider.Provider]. It fails while no issuer is trusted,
// so that the visitor spends no proof in vain.
func (p *Provider) Start(_ context.Context, c provider.Check) (provider.Session, error) {
	if !p.Can(c.Level, c.MinAge, c.Tier) {
		return provider.Session{}, errors.New("a wallet cannot make this check")
	}
	if _, err := p.trust(p.config.Now()); err != nil {
		return provider.Session{}, err
	}
	return newSession(c)
}

// Poll implements [provider.Provider]. There is nobody to ask.
func (p *Provider) Poll(context.Context, provider.Check, provider.Session) (provider.Result, error) {
	return provider.Result{Status: provider.Pending}, nil
}

// Receive implements [provider.Receiver]. It takes "vp_token" or "error" from a
// wallet, or "digital" from the page.
func (p *Provider) Receive(_ context.Context, c provider.Check, s provider.Session, values url.Values) (provider.Result, error) {
	now := p.config.Now()
	switch {
	case values.Has("state") && values.Get("state") != c.Reference:
		return provider.Result{}, errors.New("the response's state belongs to another request")
	case !c.Expires.IsZero() && now.After(c.Expires):
		return provider.Result{}, errors.New("the request has expired")
	case values.Get("error") != "":
		return provider.Result{Status: provider.Failed}, nil
	}
	response, transcript, err := readResponse(c, s, values)
	if err != nil {
		return provider.Result{}, err
	}
	trust, err := p.trust(now)
	if err != nil {
		return provider.Result{}, err
	}
	elements, err := mdoc.Verify(response, transcript, trust, now)
	if err != nil {
		return provider.Result{}, err
	}
	return readAge(c, elements)
}

func (p *Provider) trust(now time.Time) (mdoc.Trust, error) {
	var own, listed []*x509.Certificate
	why := errors.New("there are no certificates")
	if p.config.Anchors != nil {
		own = p.config.Anchors()
	}
	if p.config.List != nil {
		listed, why = p.config.List.anchors(now)
	}
	if len(own)+len(listed) == 0 {
		return nil, fmt.Errorf("no issuer is trusted: %w", why)
	}
	return mdoc.Trust{docType: slices.Concat(own, listed)}, nil
}
