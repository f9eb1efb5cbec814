package gate

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/internal/page"
)

const (
	referenceSize = 32

	// clockSlack is how far apart the clocks of a cluster may be.
	clockSlack = time.Minute
)

var (
	errTicketExpired = errors.New("the ticket has expired")
	errNoProvider    = errors.New("no provider could start the check")
	errSandboxLocal  = errors.New("the sandbox serves only loopback visitors")
	errOvertaken     = errors.New("another request changed the attempt")
)

// serveStart is the only route that costs money.
func (x *Exchange) serveStart(string) {
	form, ok := x.readOwnForm()
	if !ok {
		return
	}
	t, ok := openTicket(x.site(), form.Get("t"))
	if !ok {
		x.showMessage(http.StatusBadRequest, page.Expired, x.gateURL("/", &ask{}))
		return
	}
	owner := x.owns(t.browser)
	if !owner && t.kind == onGatePage {
		x.showMessage(http.StatusForbidden, page.Cookies, x.gateURL(t.returnTo, &t.ask))
		return
	}
	if owner && t.returnTo != "" && x.admitted(&t.Requirement) {
		x.goOn(t.returnTo, form.Get("fragment") != "")
		return
	}

	// A visitor who leaves must not cut a paid call short, nor make the provider
	// look as if it were down.
	ctx := context.WithoutCancel(x.r.Context())
	a, err := x.start(ctx, &t, form.Get("provider"), form.Get("fragment") != "")
	if err != nil {
		x.showRefusedStart(&t, a, err)
		return
	}
	x.redirect(x.nextURL(a))
}

// nextURL returns where a visitor goes after pressing Start.
func (x *Exchange) nextURL(a *attempt) string {
	if p := x.g.provider(a.Provider); a.Stage == stagePending && p != nil && p.info.Kind == provider.Hosted {
		return a.Session.URL
	}
	return x.checkURL(a.ID)
}

func (x *Exchange) showRefusedStart(t *ticket, a *attempt, err error) {
	retry := x.retryURL(t)
	if a != nil && a.Escalated && !errors.Is(err, errTicketExpired) {
		retry = x.checkURL(a.ID) // the face check need not be paid for again
	}
	switch {
	case errors.Is(err, errTicketExpired) && !x.owns(t.browser):
		x.showMessage(http.StatusGone, page.CodeExpired, "")
	case errors.Is(err, errTicketExpired):
		x.showMessage(http.StatusGone, page.Expired, retry)
	case errors.Is(err, errTooMany):
		x.w.Header().Set("Retry-After", "600")
		x.showMessage(http.StatusTooManyRequests, page.TooMany, retry)
	case errors.Is(err, errCoolingDown):
		x.showMessage(http.StatusTooManyRequests, page.CoolingDown, "")
	case errors.Is(err, errSandboxLocal):
		x.showMessage(http.StatusForbidden, page.SandboxLocal, retry)
	default:
		x.showUnavailable(err, retry)
	}
}

// start returns the ticket's attempt, with a new session if it needs one. Of
// several requests at once, one creates the session and the rest wait for it.
func (x *Exchange) start(ctx context.Context, t *ticket, chosen string, fragment bool) (*attempt, error) {
	wake := make(chan struct{}, 1)
	defer x.g.cfg.Store.Watch(x.g.attemptKey(t.id), wake)()
	var claim, since time.Time // another request's claim, and when this one first saw it
	for {
		a, err := x.attempt(t.id)
		if err != nil {
			return nil, err
		}
		now := x.g.cfg.Now()
		if a == nil {
			a = &attempt{ID: t.id, Site: x.site().Name(), Browser: t.browser, Ask: t.ask, Stage: stageReady, Expires: t.expires}
		}
		if !a.Started.Equal(claim) {
			claim, since = a.Started, now
		}
		switch {
		case a.Stage == stageStarting && !x.g.abandoned(a, now) && now.Sub(since) <= x.g.startTimeout():
			select {
			case <-wake:
			case <-time.After(time.Second):
			}
			continue
		case a.Stage == stageEnded, a.Stage == stagePending && (chosen == "" || chosen == a.Chosen || chosen == a.Provider):
			return a, nil
		case now.After(t.expires) && (!a.Escalated || now.After(a.Expires)):
			return a, errTicketExpired
		}
		a.ReturnTo, a.Fragment = cmp.Or(a.ReturnTo, t.returnTo), a.Fragment || fragment
		if err := x.claimAndOpen(ctx, a, chosen); !errors.Is(err, errOvertaken) {
			return a, err
		}
	}
}

// startTimeout is the longest that creating a session can take.
func (g *Gate) startTimeout() time.Duration { return time.Duration(len(g.providers)+1) * callTimeout }

// abandoned reports whether the process that was creating a session has died,
// whatever its clock said.
func (g *Gate) abandoned(a *attempt, now time.Time) bool {
	return now.Sub(a.Started) > g.startTimeout()+clockSlack
}

// claimAndOpen takes an attempt through the stage of starting.
func (x *Exchange) claimAndOpen(ctx context.Context, a *attempt, chosen string) error {
	g := x.g
	providers := x.eligible(&a.Ask.Requirement, a.tier(), cmp.Or(chosen, a.Provider))
	if len(providers) == 0 {
		return x.whyNoProvider(&a.Ask.Requirement, a.tier())
	}
	counters, err := x.allowance(ctx, a)
	if errors.Is(err, errTooMany) || errors.Is(err, errFull) {
		// The first half of a double click may have taken the last allowance.
		if latest, _ := g.load(ctx, a.ID); latest != nil && string(latest.stored) != string(a.stored) {
			return errOvertaken
		}
	}
	if err != nil {
		return err
	}

	before := *a
	a.Stage, a.Started, a.Chosen = stageStarting, g.cfg.Now(), chosen
	if saved, err := g.save(ctx, a); err != nil || !saved {
		return cmp.Or(err, errOvertaken)
	}
	if _, err = g.take(ctx, 1, counters...); err == nil {
		if err = x.open(ctx, a, providers); err == nil {
			return nil
		}
		// The client's count stands, so that nobody can hammer a failing provider.
		g.giveBack(ctx, 1, counters[1:]...)
	}

	before.stored = a.stored
	*a = before
	if a.Stage != stagePending {
		a.Stage, a.Trouble = stageReady, 0
		if !errors.Is(err, errTooMany) {
			a.Trouble = patience
		}
	}
	_, undoErr := g.save(ctx, a)
	return errors.Join(err, undoErr)
}

// open asks each provider in turn for a session, and saves the first it gets.
func (x *Exchange) open(ctx context.Context, a *attempt, providers []*liveProvider) error {
	g := x.g
	a.Expires, a.Trouble = a.Started.Add(g.cfg.Limits.Attempt), 0
	// Written first: a store that fails should do so before money is spent.
	if err := putRecord(ctx, g.cfg.Store, g.latestKey(a.Browser), a.ID, g.cfg.Limits.Attempt+collectTime); err != nil {
		return err
	}
	// Somebody whose face left doubt is not waved through.
	grace := !a.Escalated && a.Check.Reference == ""
	for _, p := range providers {
		a.Provider, a.Check = p.Name, x.newCheck(a, p)
		cost := p.Credits[a.Check.Tier-1]
		refund, err := g.spend(ctx, int64(cost), a.Started)
		switch {
		case err == nil:
			if a.Session, err = g.startSession(ctx, p, a.Check); err == nil {
				return g.savePending(ctx, a, p, cost)
			}
			refund()
		case errors.Is(err, errBudget):
			g.cfg.Log.Error("a check was not started because the credit budget is spent", zap.String("provider", p.Name))
		default:
			return err
		}
		grace = grace && (g.cfg.OpenOnFailure && errors.Is(err, provider.ErrDown) ||
			g.cfg.OpenOnNoCredit && errors.Is(err, provider.ErrNoCredit))
	}
	if !grace {
		return errNoProvider
	}
	return g.saveGrace(ctx, a)
}

func (x *Exchange) newCheck(a *attempt, p *liveProvider) provider.Check {
	req, routes := &a.Ask.Requirement, x.origin()+x.base()
	return provider.Check{
		// The reference begins with the attempt's ID, so a callback finds it.
		Reference: a.ID + rand.Text()[:referenceSize-idSize],
		Level:     req.Level, MinAge: askedAge(req), Tier: a.tier(),
		Location:    cmp.Or(a.Ask.Location, geo.Location(strings.TrimPrefix(a.Ask.Rule, "*"))),
		Language:    x.language(),
		Margin:      p.Policy.Margin,
		ReturnURL:   routes + "/return/" + a.ID,
		CallbackURL: routes + "/callback/" + p.Name,
		Expires:     a.Expires,
	}
}

func (g *Gate) startSession(ctx context.Context, p *liveProvider, c provider.Check) (provider.Session, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	began := g.cfg.Now()
	s, err := p.Start(ctx, c)
	if err == nil && p.info.Kind == provider.Hosted && !strings.HasPrefix(s.URL, "https://") && !strings.HasPrefix(s.URL, "http://") {
		err = errors.New("the session has no web address")
	}
	g.called(p, "start", began, err)
	return s, err
}

func (g *Gate) savePending(ctx context.Context, a *attempt, p *liveProvider, cost int) error {
	a.Stage = stagePending
	saved, err := g.save(ctx, a)
	// The session exists and is paid for, whether or not it was saved.
	g.record(ctx, a, OutcomeStarted, cost)
	g.eraseAt(ctx, p, a.Session.ID, a.Expires.Add(collectTime))
	if err != nil || !saved {
		return cmp.Or(err, errNoProvider)
	}
	if _, ok := p.Provider.Provider.(provider.Notifier); ok {
		key := g.sessionKey(p, a.Session.ID)
		if err := putRecord(ctx, g.cfg.Store, key, a.ID, g.cfg.Limits.Attempt+collectTime); err != nil {
			g.cfg.Log.Warn("webhooks for a session will be ignored", zap.Error(err))
		}
	}
	return nil
}

func (g *Gate) saveGrace(ctx context.Context, a *attempt) error {
	req := &a.Ask.Requirement
	a.Stage, a.Outcome = stageEnded, OutcomeGrace
	a.Proof = pass.Proof{Level: req.Level, Tier: req.Tier, Age: req.MinAge, Time: g.cfg.Now(), Provider: a.Provider, Grace: true}
	if saved, err := g.save(ctx, a); err != nil || !saved {
		return cmp.Or(err, errNoProvider)
	}
	g.cfg.Log.Warn("no check is possible, so a visitor gets a grace pass and is admitted unverified",
		zap.String("location", string(a.Ask.Location)), zap.String("rule", a.Ask.Rule))
	g.record(ctx, a, OutcomeGrace, 0)
	return nil
}
