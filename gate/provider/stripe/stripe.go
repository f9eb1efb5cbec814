// Package stripe makes checks with Stripe Identity. It follows the vendor's
// documentation and has not been run against the live service.
package stripe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/provider/internal/upstream"
	"github.com/caddy-agegate/agegate/gate/provider/internal/webhook"
)

const apiVersion = "2026-11-18.endive"

// Config describes a Stripe account. Only APIKey is required.
type Config struct {
	// APIKey must be a restricted key that may read recent sensitive
	// verification results: no other can see a birth date.
	APIKey string

	// BaseURL replaces https://api.stripe.com.
	BaseURL string

	// WebhookSecret signs webhooks. Without it they are refused.
	WebhookSecret string

	// AllowTest accepts results from test mode, which verifies nobody.
	AllowTest bool

	// Timeout bounds one call. The default is eight seconds.
	Timeout time.Duration

	// PollsPerMinute limits this key's status calls. The default is 1,200.
	PollsPerMinute int
}

// A Provider makes checks with Stripe Identity. Every check is a document with
// a matching selfie.
type Provider struct {
	client        *upstream.Client
	sessions      string
	webhookSecret string
	test          bool
}

// New checks the config. It does no I/O.
func New(c Config) (*Provider, error) {
	key, keyErr := upstream.Required("api_key", c.APIKey)
	base, baseErr := upstream.Base("base_url", cmp.Or(c.BaseURL, "https://api.stripe.com"), c.AllowTest)
	if err := cmp.Or(keyErr, baseErr); err != nil {
		return nil, err
	}
	// Results are refused by their livemode. This only says so sooner.
	if c.BaseURL == "" && !c.AllowTest && (strings.HasPrefix(key, "sk_test_") || strings.HasPrefix(key, "rk_test_")) {
		return nil, errors.New("api_key is for test mode, which verifies nobody; use a live key, or add allow_test on a staging site")
	}
	client, err := upstream.New(upstream.Options{
		Base: base, Key: key, Header: http.Header{"Authorization": {"Bearer " + key}, "Stripe-Version": {apiVersion}},
		Timeout: c.Timeout, PollsPerMinute: c.PollsPerMinute,
	})
	if err != nil {
		return nil, err
	}
	return &Provider{client, base + "/v1/identity/verification_sessions", c.WebhookSecret, c.AllowTest}, nil
}

// Info implements [provider.Provider].
func (p *Provider) Info() provider.Info {
	return provider.Info{Title: "Stripe Identity", Test: p.test, Personal: true, DocumentOnly: true}
}

// Can implements [provider.Provider].
func (p *Provider) Can(pass.Level, int, pass.Tier) bool { return true }

type session struct {
	ID        string    `json:"id"`
	URL       string    `json:"url"`
	Status    string    `json:"status"`
	Live      bool      `json:"livemode"`
	Redaction *struct{} `json:"redaction"`
	LastError *struct {
		Code string `json:"code"`
	} `json:"last_error"`
	Outputs struct {
		Born struct {
			Year  int        `json:"year"`
			Month time.Month `json:"month"`
			Day   int        `json:"day"`
		} `json:"dob"`
	} `json:"verified_outputs"`
}

// Start implements [provider.Provider].
func (p *Provider) Start(ctx context.Context, c provider.Check) (provider.Session, error) {
	request := upstream.PostForm(p.sessions, url.Values{
		"type":                {"document"},
		"return_url":          {c.ReturnURL},
		"client_reference_id": {c.Reference},
		"options[document][require_matching_selfie]": {"true"},
		"options[document][require_live_capture]":    {"true"},
	}.Encode())
	request.Header.Set("Idempotency-Key", c.Reference)
	created, err := read(p.client.Create(ctx, request))
	if err != nil {
		return provider.Session{}, err
	}
	return upstream.Session(created.ID, created.URL)
}

// Poll implements [provider.Provider].
func (p *Provider) Poll(ctx context.Context, c provider.Check, s provider.Session) (provider.Result, error) {
	expand := url.Values{"expand[]": {"verified_outputs.dob"}}
	reply, err := p.client.Poll(ctx, c, upstream.Get(p.session(s.ID)+"?"+expand.Encode()))
	if reply.Status == http.StatusNotFound {
		return provider.Result{Status: provider.Expired}, nil
	}
	got, err := read(reply, err)
	if err := cmp.Or(err, upstream.SameSession(s, got.ID)); err != nil {
		return provider.Result{}, err
	}
	status := provider.Failed
	switch got.Status {
	case "processing":
		status = provider.Pending
	case "requires_input":
		status = got.unverified(c.Returned)
	case "verified":
		if got.Live || p.test {
			return provider.Result{Status: provider.Complete, Level: pass.Identity, Tier: pass.Document, Born: got.born()}, nil
		}
	}
	return provider.Result{Status: status}, nil
}

// unverified stands in for the failed status that Stripe lacks. A visitor who
// is still on Stripe's page may try again there.
func (s *session) unverified(returned bool) provider.Status {
	switch {
	case s.LastError == nil:
		return provider.Pending
	case s.LastError.Code == "under_supported_age":
		return provider.TooYoung
	case returned, s.LastError.Code == "consent_declined", s.LastError.Code == "abandoned":
		return provider.Failed
	}
	return provider.Pending
}

// born returns the zero time unless all three parts make a real date.
func (s *session) born() time.Time {
	parts := s.Outputs.Born
	date := time.Date(parts.Year, parts.Month, parts.Day, 0, 0, 0, 0, time.UTC)
	if parts.Year <= 0 || date.Month() != parts.Month || date.Day() != parts.Day {
		return time.Time{}
	}
	return date
}

// Erase implements [provider.Eraser]. Stripe takes up to four days to finish.
func (p *Provider) Erase(ctx context.Context, sessionID string) error {
	reply, err := p.client.Manage(ctx, upstream.PostForm(p.session(sessionID)+"/redact", ""))
	switch reply.Status {
	case http.StatusNotFound:
		return nil
	case http.StatusBadRequest:
		// Either it is too early, or an earlier request has got through.
		if got, _ := read(p.client.Manage(ctx, upstream.Get(p.session(sessionID)))); got.Redaction != nil {
			return nil
		}
	}
	return refine(reply, err)
}

// Probe implements [provider.Prober] by listing one session.
func (p *Provider) Probe(ctx context.Context) error {
	return refine(p.client.Manage(ctx, upstream.Get(p.sessions+"?limit=1")))
}

func (p *Provider) session(id string) string { return p.sessions + "/" + url.PathEscape(id) }

func read(reply upstream.Reply, err error) (session, error) {
	var s session
	if err != nil {
		return s, refine(reply, err)
	}
	err = reply.Decode(&s)
	return s, err
}

// refine recognises the rate limit that Stripe reports as a bad request.
func refine(reply upstream.Reply, err error) error {
	var problem struct {
		Error struct {
			Code string `json:"code"`
		} `json:"error"`
	}
	if reply.Status == http.StatusBadRequest && reply.Decode(&problem) == nil && problem.Error.Code == "rate_limit" {
		return fmt.Errorf("%w: HTTP 400", provider.ErrBusy)
	}
	return err
}

// Notified implements [provider.Notifier].
func (p *Provider) Notified(header http.Header, body []byte, now time.Time) (string, error) {
	var timestamp string
	var signatures []string // several while a secret is being rotated
	for part := range strings.SplitSeq(header.Get("Stripe-Signature"), ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(part), "="); name {
		case "t":
			timestamp = value
		case "v1":
			signatures = append(signatures, value)
		}
	}
	if err := webhook.Verify(p.webhookSecret, timestamp+".", body, signatures...); err != nil {
		return "", err
	}
	var event struct {
		Type string `json:"type"`
		Data struct {
			Object struct {
				ID string `json:"id"`
			} `json:"object"`
		} `json:"data"`
	}
	if err := cmp.Or(webhook.Fresh(timestamp, now), webhook.Decode(body, &event)); err != nil {
		return "", err
	}
	// requires_input is left out: it would end a check that the visitor is retrying.
	switch event.Type {
	case "identity.verification_session.verified", "identity.verification_session.canceled":
		return event.Data.Object.ID, nil
	}
	return "", nil
}
