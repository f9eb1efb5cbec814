// Package yoti makes checks with Yoti's Age Verification Service. It follows
// the vendor's documentation and has not been run against the live service.
package yoti

import (
	"cmp"
	"context"
	"crypto/rsa"
	"errors"
	"net/http"
	"net/url"
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/provider/internal/upstream"
)

const (
	methodFace     = "AGE_ESTIMATION"
	methodDocument = "DOC_SCAN"

	// Yoti checks liveness only as part of an age estimate, so level Human asks
	// for an age that nearly every visitor has.
	humanThreshold = 13

	minTTL, maxTTL = time.Minute, 28 * 24 * time.Hour
)

// Config describes a Yoti account. APIKey and SDKID are required.
type Config struct {
	APIKey, SDKID string

	// BaseURL replaces https://age.yoti.com, for the API and the visitor's link.
	BaseURL string

	// WebhookURL is where Yoti sends webhooks. Without it, it sends none.
	WebhookURL string

	// WebhookKey replaces Yoti's published RSA key for webhooks. It is in PEM.
	WebhookKey string

	// AllowTest permits a test service, which verifies nobody.
	AllowTest bool

	// Timeout bounds one call. The default is eight seconds.
	Timeout time.Duration

	// PollsPerMinute limits this key's status calls. The default is 1,200.
	PollsPerMinute int
}

// A Provider makes checks with Yoti.
type Provider struct {
	client      *upstream.Client
	base, sdkID string
	webhookURL  string
	webhookKey  *rsa.PublicKey
	test        bool
}

// New checks the config. It does no I/O.
func New(c Config) (*Provider, error) {
	key, keyErr := upstream.Required("api_key", c.APIKey)
	sdkID, idErr := upstream.Required("sdk_id", c.SDKID)
	base, baseErr := upstream.Base("base_url", cmp.Or(c.BaseURL, "https://age.yoti.com"), c.AllowTest)
	webhookKey, pemErr := parseKey(cmp.Or(c.WebhookKey, publishedKey))
	if err := cmp.Or(keyErr, idErr, baseErr, pemErr); err != nil {
		return nil, err
	}
	if c.WebhookURL != "" && !upstream.Private(c.WebhookURL) {
		return nil, errors.New("webhook_url must be a whole HTTPS URL, such as https://example.com/.age-gate/webhook/yoti")
	}
	client, err := upstream.New(upstream.Options{
		Base: base, Key: key, Header: http.Header{"Authorization": {"Bearer " + key}, "Yoti-Sdk-Id": {sdkID}},
		Timeout: c.Timeout, PollsPerMinute: c.PollsPerMinute,
	})
	if err != nil {
		return nil, err
	}
	return &Provider{client, base, sdkID, c.WebhookURL, webhookKey, c.AllowTest}, nil
}

// Info implements [provider.Provider].
func (p *Provider) Info() provider.Info {
	return provider.Info{Title: "Yoti", Test: p.test, Interval: 5 * time.Second}
}

// Can implements [provider.Provider].
func (p *Provider) Can(pass.Level, int, pass.Tier) bool { return true }

type method struct {
	Allowed      bool   `json:"allowed"`
	Threshold    int    `json:"threshold,omitempty"`
	Level        string `json:"level,omitempty"`
	Authenticity string `json:"authenticity,omitempty"`
}

// Retries stay off, so that FAIL is final and the gate counts every try.
type createRequest struct {
	Type            string `json:"type"`
	TTL             int    `json:"ttl"`
	ReferenceID     string `json:"reference_id"`
	Face            method `json:"age_estimation"`
	Document        method `json:"doc_scan"`
	DigitalID       method `json:"digital_id"`
	RetryEnabled    bool   `json:"retry_enabled"`
	ResumeEnabled   bool   `json:"resume_enabled"`
	Synchronous     bool   `json:"synchronous_checks"`
	CancelURL       string `json:"cancel_url"`
	NotificationURL string `json:"notification_url,omitempty"`
	Callback        struct {
		URL  string `json:"url"`
		Auto bool   `json:"auto"`
	} `json:"callback"`
}

// Start implements [provider.Provider].
func (p *Provider) Start(ctx context.Context, c provider.Check) (provider.Session, error) {
	body := createRequest{
		Type: "OVER", TTL: int(min(max(time.Until(c.Expires), minTTL), maxTTL).Seconds()),
		ReferenceID: c.Reference, ResumeEnabled: true, Synchronous: true,
		CancelURL: c.ReturnURL, NotificationURL: p.webhookURL,
	}
	body.Callback.URL, body.Callback.Auto = c.ReturnURL, true
	switch {
	case c.Level == pass.Human:
		body.Face = method{Allowed: true, Threshold: humanThreshold, Level: "PASSIVE"}
	case c.Level == pass.Age && c.Tier == pass.Face:
		body.Face = method{Allowed: true, Threshold: c.MinAge + c.Margin, Level: "PASSIVE"}
	default:
		body.Document = method{Allowed: true, Threshold: c.MinAge, Level: "PASSIVE", Authenticity: "AUTO"}
	}
	reply, err := p.client.Create(ctx, upstream.PostJSON(p.base+"/api/v1/sessions", body))
	if err != nil {
		return provider.Session{}, err
	}
	var created struct {
		ID string `json:"id"`
	}
	if err := reply.Decode(&created); err != nil {
		return provider.Session{}, err
	}
	return upstream.Session(created.ID,
		p.base+"/?sessionId="+url.QueryEscape(created.ID)+"&sdkId="+url.QueryEscape(p.sdkID))
}

type result struct {
	ID       string `json:"id"`
	Type     string `json:"type"`
	Status   string `json:"status"`
	Method   string `json:"method"`
	Age      int    `json:"age"` // with type OVER, the threshold
	Document method `json:"doc_scan"`
}

// Poll implements [provider.Provider].
func (p *Provider) Poll(ctx context.Context, c provider.Check, s provider.Session) (provider.Result, error) {
	reply, err := p.client.Poll(ctx, c, p.result(s.ID))
	if reply.Status == http.StatusNotFound {
		return provider.Result{Status: provider.Expired}, nil
	}
	if err != nil {
		return provider.Result{}, err
	}
	var r result
	if err := reply.Decode(&r); err != nil {
		return provider.Result{}, err
	}
	if err := upstream.SameSession(s, r.ID); err != nil {
		return provider.Result{}, err
	}
	switch r.Status {
	case "PENDING", "IN_PROGRESS":
		return provider.Result{Status: provider.Pending}, nil
	case "COMPLETE":
		return complete(c, r), nil
	case "FAIL":
		return provider.Result{Status: failure(c, r)}, nil
	case "EXPIRED":
		return provider.Result{Status: provider.Expired}, nil
	}
	return provider.Result{Status: provider.Failed}, nil
}

func complete(c provider.Check, r result) provider.Result {
	// Under any other type, COMPLETE does not mean that the threshold was met.
	if r.Type != "OVER" || r.Method != methodFace && r.Method != methodDocument {
		return provider.Result{Status: provider.Failed}
	}
	out := provider.Result{Status: provider.Complete, Level: pass.Age, Tier: pass.Face, AtLeast: r.Age}
	if r.Method == methodDocument {
		out.Tier = pass.Document
		// PASSIVE adds a face match. Yoti need not echo the level that we sent.
		if r.Document.Level == "PASSIVE" || r.Document.Level == "" && c.Tier == pass.Document {
			out.Level = pass.Identity
		}
	}
	return out
}

func failure(c provider.Check, r result) provider.Status {
	switch {
	case c.Level == pass.Human:
		return provider.Failed
	case r.Method == methodDocument, c.Tier == pass.Document, c.Margin == 0:
		return provider.TooYoung
	}
	// Missing the margin is all that is known: this may be an adult.
	return provider.Inconclusive
}

// Probe implements [provider.Prober] by asking about a session that cannot exist.
func (p *Provider) Probe(ctx context.Context) error {
	reply, err := p.client.Manage(ctx, p.result("00000000-0000-4000-8000-000000000000"))
	if reply.Status == http.StatusNotFound {
		return nil
	}
	return err
}

func (p *Provider) result(id string) upstream.Request {
	return upstream.Get(p.base + "/api/v1/sessions/" + url.PathEscape(id) + "/result")
}
