// Package didit makes checks with Didit's API, version 3. It follows the
// vendor's documentation and has not been run against the live service.
package didit

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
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

// The lowest limits that Didit's documents give.
var limits = upstream.Limits{
	Create: upstream.Limit{N: 300, Per: time.Minute},
	Poll:   upstream.Limit{N: 100, Per: time.Minute},
	Other:  upstream.Limit{N: 300, Per: time.Minute},
}

// Config describes a Didit application. APIKey and WorkflowID are required.
type Config struct {
	APIKey string

	// WorkflowID names the workflow for tier 1 and level Human.
	WorkflowID string

	// DocumentWorkflowID names the workflow for tier 2. The default is WorkflowID.
	DocumentWorkflowID string

	// BaseURL replaces https://verification.didit.me.
	BaseURL string

	// WebhookSecret signs webhooks. Without it they are refused.
	WebhookSecret string

	// AllowTest accepts results from a sandbox application, which verifies nobody.
	AllowTest bool

	// Timeout bounds one call. The default is eight seconds.
	Timeout time.Duration

	// PollsPerMinute limits this key's status calls. The default is 100.
	PollsPerMinute int
}

// A Provider makes checks with Didit. The workflow decides which steps run, so
// the provider reads from each decision what was done.
type Provider struct {
	client                     *upstream.Client
	base                       string
	workflow, documentWorkflow string
	webhookSecret              string
	test                       bool
}

// New checks the config. It does no I/O.
func New(c Config) (*Provider, error) {
	key, keyErr := upstream.Required("api_key", c.APIKey)
	workflow, workflowErr := upstream.Required("workflow_id", c.WorkflowID)
	document, documentErr := upstream.Required("document_workflow_id", cmp.Or(c.DocumentWorkflowID, workflow))
	base, baseErr := upstream.Base("base_url", cmp.Or(c.BaseURL, "https://verification.didit.me"), c.AllowTest)
	if err := cmp.Or(keyErr, workflowErr, documentErr, baseErr); err != nil {
		return nil, err
	}
	client, err := upstream.New(upstream.Options{
		Base: base, Key: key, Header: http.Header{"X-Api-Key": {key}},
		Timeout: c.Timeout, Limits: limits, PollsPerMinute: c.PollsPerMinute,
	})
	if err != nil {
		return nil, err
	}
	return &Provider{client, base + "/v3/", workflow, document, c.WebhookSecret, c.AllowTest}, nil
}

// Info implements [provider.Provider].
func (p *Provider) Info() provider.Info {
	return provider.Info{Title: "Didit", Test: p.test, Personal: true}
}

// Can implements [provider.Provider]. A workflow that does less than a check
// needs shows in its result.
func (p *Provider) Can(pass.Level, int, pass.Tier) bool { return true }

// Start implements [provider.Provider].
func (p *Provider) Start(ctx context.Context, c provider.Check) (provider.Session, error) {
	workflow := p.workflow
	if c.Tier == pass.Document {
		workflow = p.documentWorkflow
	}
	language, _, _ := strings.Cut(c.Language, "-") // Didit takes ISO 639-1
	reply, err := p.client.Create(ctx, upstream.PostJSON(p.base+"session/", struct {
		WorkflowID     string `json:"workflow_id"`
		VendorData     string `json:"vendor_data"`
		Callback       string `json:"callback"`
		CallbackMethod string `json:"callback_method"`
		Language       string `json:"language,omitempty"`
	}{workflow, c.Reference, c.ReturnURL, "both", language}))
	// Only the message tells an empty account from a refused key.
	if reply.Status == http.StatusForbidden && bytes.Contains(bytes.ToLower(reply.Body), []byte("credit")) {
		err = fmt.Errorf("%w: HTTP 403", provider.ErrNoCredit)
	}
	if err != nil {
		return provider.Session{}, err
	}
	var created struct {
		ID  string `json:"session_id"`
		URL string `json:"url"`
	}
	if err := reply.Decode(&created); err != nil {
		return provider.Session{}, err
	}
	return upstream.Session(created.ID, created.URL)
}

// Poll implements [provider.Provider].
func (p *Provider) Poll(ctx context.Context, c provider.Check, s provider.Session) (provider.Result, error) {
	reply, err := p.client.Poll(ctx, c, upstream.Get(p.session(s.ID)+"decision/"))
	if reply.Status == http.StatusNotFound {
		return provider.Result{Status: provider.Expired}, nil
	}
	if err != nil {
		return provider.Result{}, err
	}
	var d decision
	if err := reply.Decode(&d); err != nil {
		return provider.Result{}, err
	}
	if err := upstream.SameSession(s, d.ID); err != nil {
		return provider.Result{}, err
	}
	if d.Environment != "" && d.Environment != "live" && !p.test {
		return provider.Result{Status: provider.Failed}, nil
	}
	return d.result(c, time.Now()), nil
}

// Erase implements [provider.Eraser].
func (p *Provider) Erase(ctx context.Context, sessionID string) error {
	reply, err := p.client.Manage(ctx, upstream.Request{Method: http.MethodDelete, URL: p.session(sessionID) + "delete/"})
	if reply.Status == http.StatusNotFound {
		return nil
	}
	return err
}

// Probe implements [provider.Prober] by reading the balance. An empty one is no
// error, since Didit has a free allowance.
func (p *Provider) Probe(ctx context.Context) error {
	_, err := p.client.Manage(ctx, upstream.Get(p.base+"billing/balance/"))
	return err
}

func (p *Provider) session(id string) string { return p.base + "session/" + url.PathEscape(id) + "/" }

// Notified implements [provider.Notifier].
func (p *Provider) Notified(header http.Header, body []byte, now time.Time) (string, error) {
	if err := webhook.Verify(p.webhookSecret, "", body, header.Get("X-Signature")); err != nil {
		return "", err
	}
	var event struct {
		ID        string      `json:"session_id"`
		Status    string      `json:"status"`
		Timestamp json.Number `json:"timestamp"` // the header's copy is not signed
	}
	if err := webhook.Decode(body, &event); err != nil {
		return "", err
	}
	if err := webhook.Fresh(event.Timestamp.String(), now); err != nil {
		return "", err
	}
	// Reads are too scarce to spend on news that a visitor has begun.
	if undecided(event.Status) {
		return "", nil
	}
	return event.ID, nil
}
