// Package kid makes checks with k-ID's AgeKit+ API. It follows the vendor's
// documentation and has not been run against the live service.
package kid

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/provider/internal/upstream"
	"github.com/caddy-agegate/agegate/gate/provider/internal/webhook"
)

const (
	methodDocument = "id-document"
	methodFace     = "age-estimation-scan"
	methodSelf     = "self-confirmation"
)

var (
	defaultMethods   = []string{methodDocument, methodFace, "credit-card", "social-security-number", "email-confirmation"}
	jurisdictionCode = regexp.MustCompile(`^[A-Z]{2}(-[A-Z0-9]{1,3})?$`)
)

// Config describes a k-ID account. Only APIKey is required.
type Config struct {
	APIKey string

	// BaseURL replaces https://game-api.k-id.com/api/v1.
	BaseURL string

	// Jurisdiction is sent for a visitor with no location. The default is GB.
	Jurisdiction string

	// Methods are those of k-ID's methods that count. The default is
	// id-document, age-estimation-scan, credit-card, social-security-number and
	// email-confirmation. Only id-document is tier 2.
	Methods []string

	// WebhookSecret signs webhooks. Without it they are refused.
	WebhookSecret string

	// AllowTest permits k-ID's test service, which verifies nobody.
	AllowTest bool

	// Timeout bounds one call. The default is eight seconds.
	Timeout time.Duration

	// PollsPerMinute replaces the limit on this key's status calls.
	PollsPerMinute int
}

// A Provider makes checks with k-ID.
type Provider struct {
	client        *upstream.Client
	base          string
	jurisdiction  string
	methods       []string
	webhookSecret string
	test          bool
}

// New checks the config. It does no I/O.
func New(c Config) (*Provider, error) {
	key, err := upstream.Required("api_key", c.APIKey)
	if err != nil {
		return nil, err
	}
	base, err := upstream.Base("base_url", cmp.Or(c.BaseURL, "https://game-api.k-id.com/api/v1"), c.AllowTest)
	if err != nil {
		return nil, err
	}
	p := &Provider{
		base:          base + "/age-verification/",
		jurisdiction:  strings.ToUpper(cmp.Or(c.Jurisdiction, "GB")),
		webhookSecret: c.WebhookSecret,
		test:          c.AllowTest,
	}
	if !jurisdictionCode.MatchString(p.jurisdiction) {
		return nil, fmt.Errorf("jurisdiction %q is not a location; write it like GB or US-TX", c.Jurisdiction)
	}
	for _, method := range c.Methods {
		p.methods = append(p.methods, strings.ToLower(method))
	}
	if slices.Contains(p.methods, methodSelf) || slices.Contains(p.methods, "") {
		return nil, errors.New("methods: self-confirmation or an empty name verifies nothing; remove it")
	}
	if len(p.methods) == 0 {
		p.methods = defaultMethods
	}
	p.client, err = upstream.New(upstream.Options{
		Base: base, Key: key, Header: http.Header{"Authorization": {"Bearer " + key}},
		Timeout: c.Timeout, Limits: limits(base), PollsPerMinute: c.PollsPerMinute,
	})
	if err != nil {
		return nil, err
	}
	return p, nil
}

// limits divides k-ID's 500 requests a second, or 10 in test.
func limits(base string) upstream.Limits {
	tenth := 50
	if upstream.IsTest(base) {
		tenth = 1
	}
	share := func(tenths int) upstream.Limit { return upstream.Limit{N: tenths * tenth, Per: time.Second} }
	return upstream.Limits{Create: share(3), Poll: share(6), Other: share(1)}
}

// Info implements [provider.Provider].
func (p *Provider) Info() provider.Info {
	// The age range is the exact age after a document check.
	return provider.Info{Title: "k-ID", Test: p.test, Personal: true}
}

// Can implements [provider.Provider]. k-ID's result says nothing of liveness
// or a face match, so it serves level Age alone.
func (p *Provider) Can(level pass.Level, _ int, tier pass.Tier) bool {
	return level == pass.Age && (tier == pass.Face || slices.Contains(p.methods, methodDocument))
}

type createRequest struct {
	Jurisdiction string `json:"jurisdiction"`
	Criteria     struct {
		Age int `json:"age"`
	} `json:"criteria"`
	Options struct {
		RedirectURL string     `json:"redirectUrl"`
		Locale      string     `json:"locale,omitempty"`
		Face        thresholds `json:"facialAgeEstimation,omitzero"`
	} `json:"options"`
}

type thresholds struct {
	PassIfOver  int `json:"passIfOver"`
	FailIfUnder int `json:"failIfUnder,omitempty"`
}

// Start implements [provider.Provider].
func (p *Provider) Start(ctx context.Context, c provider.Check) (provider.Session, error) {
	body := createRequest{Jurisdiction: cmp.Or(string(c.Location), p.jurisdiction)}
	body.Criteria.Age = c.MinAge
	body.Options.RedirectURL = c.ReturnURL
	body.Options.Locale = c.Language
	call := "perform-id-verification"
	if c.Tier == pass.Face {
		call = "perform-access-age-verification"
		body.Options.Face = thresholds{c.MinAge + c.Margin, max(0, c.MinAge-c.Margin)}
	}
	reply, err := p.client.Create(ctx, upstream.PostJSON(p.base+call, body))
	if err != nil {
		return provider.Session{}, err
	}
	var created struct {
		ID  string `json:"id"`
		URL string `json:"url"`
	}
	if err := reply.Decode(&created); err != nil {
		return provider.Session{}, err
	}
	return upstream.Session(created.ID, created.URL)
}

type verification struct {
	ID            string `json:"id"`
	Status        string `json:"status"`
	FailureReason string `json:"failureReason"`
	Method        string `json:"method"`
	AgeCategory   string `json:"ageCategory"`
	Age           *struct {
		Low  float64 `json:"low"`
		High float64 `json:"high"`
	} `json:"age"`
}

// Poll implements [provider.Provider].
func (p *Provider) Poll(ctx context.Context, c provider.Check, s provider.Session) (provider.Result, error) {
	reply, err := p.client.Poll(ctx, c, p.status(s.ID))
	if unknownID(reply) {
		return provider.Result{Status: provider.Expired}, nil
	}
	if err != nil {
		return provider.Result{}, err
	}
	var v verification
	if err := reply.Decode(&v); err != nil {
		return provider.Result{}, err
	}
	if err := upstream.SameSession(s, v.ID); err != nil {
		return provider.Result{}, err
	}
	switch v.Status {
	case "PENDING", "IN_PROGRESS":
		return provider.Result{Status: provider.Pending}, nil
	case "PASS":
		return p.passed(c, v), nil
	case "FAIL":
		return provider.Result{Status: failure(c, v)}, nil
	}
	return provider.Result{Status: provider.Failed}, nil
}

// passed takes PASS to mean that the age we sent was reached, unless the
// optional details say otherwise.
func (p *Provider) passed(c provider.Check, v verification) provider.Result {
	if !slices.Contains(p.methods, v.Method) {
		return provider.Result{Status: provider.Failed}
	}
	r := provider.Result{Status: provider.Complete, Level: pass.Age, Tier: pass.Face, AtLeast: c.MinAge}
	if v.Method == methodDocument {
		r.Tier = pass.Document
	}
	switch {
	case v.Age != nil && v.Method == methodFace && v.Age.Low < float64(c.MinAge):
		return provider.Result{Status: provider.Inconclusive}
	case v.Age != nil:
		r.AtLeast = int(min(v.Age.Low, float64(c.MinAge)))
	case c.MinAge >= 18 && v.AgeCategory != "" && v.AgeCategory != "adult":
		r.AtLeast = 0
	}
	return r
}

func failure(c provider.Check, v verification) provider.Status {
	switch v.FailureReason {
	case "age-criteria-not-met":
		// An estimate that reaches the minimum missed only the margin.
		if v.Method == methodFace && v.Age != nil && v.Age.High >= float64(c.MinAge) {
			return provider.Inconclusive
		}
		return provider.TooYoung
	case "max-attempts-exceeded":
		return provider.Inconclusive
	}
	return provider.Failed
}

// Probe implements [provider.Prober] by asking about a session that cannot exist.
func (p *Provider) Probe(ctx context.Context) error {
	reply, err := p.client.Manage(ctx, p.status("00000000-0000-4000-8000-000000000000"))
	if unknownID(reply) {
		return nil
	}
	return err
}

func (p *Provider) status(id string) upstream.Request {
	return upstream.Get(p.base + "get-status?id=" + url.QueryEscape(id))
}

// unknownID recognises k-ID's answer for a purged verification, which is not 404.
func unknownID(reply upstream.Reply) bool {
	var problem struct {
		Error string `json:"error"`
	}
	return reply.Status == http.StatusBadRequest && reply.Decode(&problem) == nil && problem.Error == "INVALID_INPUT"
}

// Notified implements [provider.Notifier].
func (p *Provider) Notified(header http.Header, body []byte, now time.Time) (string, error) {
	timestamp := header.Get("X-Signature-Timestamp")
	if err := webhook.Verify(p.webhookSecret, timestamp, body, header.Get("X-Signature-Hmac-Sha256")); err != nil {
		return "", err
	}
	var event struct {
		Type string `json:"eventType"`
		Data struct {
			ID string `json:"id"`
		} `json:"data"`
	}
	if err := cmp.Or(webhook.Fresh(timestamp, now), webhook.Decode(body, &event)); err != nil {
		return "", err
	}
	if event.Type != "Verification.Result" {
		return "", nil
	}
	return event.Data.ID, nil
}
