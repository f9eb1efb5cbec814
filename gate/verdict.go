package gate

import (
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
)

// poll asks the provider how a pending attempt stands, unless somebody has
// within the interval, here or on another node. With prompt it asks regardless.
func (g *Gate) poll(ctx context.Context, a *attempt, prompt bool) error {
	// The answer is saved even if the browser that caused the question has gone.
	ctx = context.WithoutCancel(ctx)
	p := g.provider(a.Provider)
	if p == nil {
		// A node with an older config may not know it yet, so this one only waits.
		if g.cfg.Now().After(a.Expires) {
			return g.conclude(ctx, a, provider.Verdict{Status: provider.Expired})
		}
		return nil
	}
	first, err := g.cfg.Store.Claim(ctx, g.key("poll", a.Check.Reference), p.Interval)
	if err != nil || !first && !prompt {
		return err
	}

	call, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	began := g.cfg.Now()
	result, err := p.Poll(call, a.Check, a.Session)
	if _, receives := p.Provider.Provider.(provider.Receiver); !receives {
		g.called(p, "poll", began, err)
	}
	switch {
	case err == nil:
		return g.settle(ctx, a, p, result)
	case errors.Is(err, provider.ErrBusy) || a.Trouble >= patience:
		return nil
	}
	_, err = g.update(ctx, a.Check.Reference, func(a *attempt) bool {
		a.Trouble++
		return true
	})
	return err
}

// settle judges what a provider reported, and moves the attempt on.
func (g *Gate) settle(ctx context.Context, a *attempt, p *liveProvider, r provider.Result) error {
	now := g.cfg.Now()
	v := p.Policy.Judge(a.Check, r, now)
	v.Proof.Time, v.Proof.Provider, v.Proof.Test = now, p.Name, p.info.Test
	switch {
	case v.Status == provider.Inconclusive && !g.anyMeets(&a.Ask.Requirement, pass.Document):
		v.Status = provider.Failed
	case v.Status != provider.Pending:
	case now.After(a.Expires):
		v.Status = provider.Expired
	case a.Trouble > 0:
		_, err := g.update(ctx, a.Check.Reference, func(a *attempt) bool {
			a.Trouble = 0
			return true
		})
		return err
	default:
		return nil
	}
	return g.conclude(ctx, a, v)
}

var outcomes = map[provider.Status]Outcome{
	provider.Passed:       OutcomePassed,
	provider.TooYoung:     OutcomeTooYoung,
	provider.Inconclusive: OutcomeEscalated,
	provider.Failed:       OutcomeFailed,
	provider.Expired:      OutcomeExpired,
}

// conclude ends a session with a verdict. Of several at once, the first counts.
func (g *Gate) conclude(ctx context.Context, was *attempt, v provider.Verdict) error {
	outcome := outcomes[v.Status]
	if outcome == OutcomeTooYoung && was.Check.MinAge > 0 {
		// Before the verdict shows, or a quick retry would slip in.
		if err := putRecord(ctx, g.cfg.Store, g.coolDownKey(was.Browser), was.Check.MinAge, g.cfg.Limits.CoolDown); err != nil {
			return err
		}
	}
	a, err := g.update(ctx, was.Check.Reference, func(a *attempt) bool {
		a.Stage, a.Outcome, a.Session, a.Trouble = stageEnded, outcome, provider.Session{}, 0
		switch outcome {
		case OutcomePassed:
			a.Proof = v.Proof
		case OutcomeEscalated:
			a.Stage, a.Outcome, a.Escalated = stageReady, "", true
		}
		return true
	})
	if a == nil {
		return err
	}
	g.record(ctx, a, outcome, 0)
	if p := g.provider(a.Provider); p != nil {
		g.eraseNow(ctx, p, was.Session.ID, was.Expires.Add(collectTime))
	}
	return nil
}

// markReturned notes that the check is said to be over, and reports whether
// that is news.
func (g *Gate) markReturned(ctx context.Context, a *attempt) (bool, error) {
	saved, err := g.update(ctx, a.Check.Reference, func(a *attempt) bool {
		news := !a.Check.Returned
		a.Check.Returned = true
		return news
	})
	a.Check.Returned = true
	return saved != nil, err
}

// pollBriefly polls, but waits only so long for the answer: a provider that
// hangs must not hang the page. The poll goes on, and its verdict is saved.
func (x *Exchange) pollBriefly(a *attempt, prompt bool, wake <-chan struct{}) {
	const wait = 3 * time.Second
	g, ctx, done := x.g, x.r.Context(), make(chan struct{})
	go func() {
		defer close(done)
		if err := g.poll(ctx, a, prompt); err != nil {
			g.cfg.Log.Error("the store failed during a poll", zap.Error(err))
		}
	}()
	select {
	case <-done:
	case <-wake:
	case <-ctx.Done():
	case <-time.After(wait):
	}
}
