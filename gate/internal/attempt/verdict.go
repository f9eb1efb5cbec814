package attempt

import (
	"cmp"
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
)

// Refresh is [Service.Load], after asking the provider if a result is awaited.
func (s *Service) Refresh(ctx context.Context, site, id string) (*Attempt, error) {
	a, err := s.Load(ctx, site, id)
	if a == nil || a.Stage != Pending {
		return a, err
	}
	s.pollBriefly(ctx, a, false, nil)
	return s.Load(ctx, site, id)
}

// pollBriefly polls, but waits only so long for the answer: a provider that
// hangs must not hang the page. The poll goes on, and its verdict is saved.
// It reports false if the attempt need not be read again.
func (s *Service) pollBriefly(ctx context.Context, a *Attempt, prompt bool, wake <-chan struct{}) bool {
	const wait = 3 * time.Second
	select {
	case stale := <-s.beginPoll(ctx, a, prompt):
		return stale
	case <-wake:
	case <-ctx.Done():
	case <-time.After(wait):
	}
	return true
}

// beginPoll asks the provider for the result of a pending attempt, unless somebody has
// within the interval, here or on another node. With prompt it asks regardless. The
// channel then says whether the attempt must be read again.
func (s *Service) beginPoll(ctx context.Context, a *Attempt, prompt bool) <-chan bool {
	// The answer is saved even if the browser that caused the question has gone.
	ctx = context.WithoutCancel(ctx)
	stale := make(chan bool, 1)
	end := func(asked bool, err error) {
		if err != nil {
			s.cfg.Log.Error("the store failed during a poll", zap.Error(err))
		}
		stale <- asked || err != nil
	}
	switch p := s.Providers.Named(a.Provider); {
	case p != nil:
		if first, err := s.records.Claim(ctx, s.records.key("poll", a.Check.Reference), p.Interval); err != nil || !first && !prompt {
			end(false, err)
		} else {
			go func() { end(s.poll(ctx, a, p)) }()
		}
	case s.cfg.Now().After(a.Expires):
		end(true, s.conclude(ctx, a, provider.Verdict{Status: provider.Expired, Reason: provider.ReasonExpired}))
	default:
		end(false, nil) // a node with an older config may not know the provider yet
	}
	return stale
}

// poll asks the provider, and saves what comes of it.
func (s *Service) poll(ctx context.Context, a *Attempt, p *Active) (asked bool, err error) {
	result, err := p.poll(ctx, a)
	switch {
	case err == nil:
		return true, s.settle(ctx, a, p, result)
	case errors.Is(err, provider.ErrBusy) || a.Failures >= maxFailures:
		return false, nil
	}
	_, err = s.update(ctx, a.Check.Reference, func(a *Attempt) bool {
		a.Failures++
		return true
	})
	return true, err
}

// settle judges what a provider reported, and moves the attempt on.
func (s *Service) settle(ctx context.Context, a *Attempt, p *Active, r provider.Result) error {
	now := s.cfg.Now()
	v := p.Policy.Judge(a.Check, r, now)
	v.Proof.Time, v.Proof.Provider, v.Proof.Test = now, p.Name, p.Traits.Test
	if v.Reason == provider.ReasonAgeUnclear || v.Status == provider.Inconclusive {
		if err := putRecord(ctx, s.records, s.records.doubtKey(a.Browser), true, s.cfg.Limits.CoolDown); err != nil {
			return err
		}
	}
	switch {
	case v.Status == provider.Inconclusive && !s.Providers.AnyMeets(&a.Goal.Requirement, pass.Document):
		v.Status = provider.Failed
	case v.Status != provider.Pending:
	case now.After(a.Expires):
		v.Status, v.Reason = provider.Expired, cmp.Or(v.Reason, provider.ReasonExpired)
	default:
		return s.keepWaiting(ctx, a, &v, r.URL)
	}
	return s.conclude(ctx, a, v)
}

// keepWaiting saves what has changed about a session that has no result yet.
func (s *Service) keepWaiting(ctx context.Context, was *Attempt, v *provider.Verdict, link string) error {
	if !onTheWeb(link) {
		link = was.Session.URL
	}
	if was.Failures == 0 && was.Reason == v.Reason && was.Session.URL == link {
		return nil
	}
	a, err := s.update(ctx, was.Check.Reference, func(a *Attempt) bool {
		a.Failures, a.Reason, a.Session.URL = 0, v.Reason, link
		return true
	})
	if a != nil && v.Reason != "" && v.Reason != was.Reason {
		s.logVerdict("a check is stuck at the provider", a, v)
	}
	return err
}

var outcomes = map[provider.Status]Outcome{
	provider.Passed:       OutcomePassed,
	provider.TooYoung:     OutcomeTooYoung,
	provider.Inconclusive: OutcomeEscalated,
	provider.Failed:       OutcomeFailed,
	provider.Expired:      OutcomeExpired,
}

// conclude ends a session with a verdict. Of several at once, the first counts.
func (s *Service) conclude(ctx context.Context, was *Attempt, v provider.Verdict) error {
	outcome := outcomes[v.Status]
	if outcome == OutcomeTooYoung && was.Check.MinAge > 0 {
		// Before the verdict shows, or a quick retry would slip in.
		if err := putRecord(ctx, s.records, s.limiter.coolDownKey(was.Browser), was.Check.MinAge, s.cfg.Limits.CoolDown); err != nil {
			return err
		}
	}
	a, err := s.update(ctx, was.Check.Reference, func(a *Attempt) bool {
		a.Stage, a.Outcome, a.Session, a.Failures = Ended, outcome, provider.Session{}, 0
		a.Reason = v.Reason
		switch outcome {
		case OutcomePassed:
			a.Proof = v.Proof
		case OutcomeEscalated:
			a.Stage, a.Outcome, a.Escalated = Ready, "", true
		}
		return true
	})
	if a == nil {
		return err
	}
	s.record(ctx, a, outcome, 0)
	s.logVerdict("a check has ended", a, &v, zap.String("outcome", string(outcome)))
	if outcome == OutcomePassed {
		if err := putRecord(ctx, s.records, s.proofKey(a.Site, &a.Proof), a.ID, s.cfg.Limits.recordLife()); err != nil {
			s.cfg.Log.Warn("forgetting a device on another host will not reach its attempt", zap.Error(err))
		}
	}
	if p := s.Providers.Named(a.Provider); p != nil {
		p.streak.note(outcome, v.Reason, a.Browser, s.cfg.Now())
		s.erasures.expedite(ctx, p, was.Session.ID, was.Expires.Add(collectTime))
	}
	return nil
}

// logVerdict logs a reason with the vendor's codes, and nothing about the person.
// It warns if the operator can do something about it.
func (s *Service) logVerdict(message string, a *Attempt, v *provider.Verdict, fields ...zap.Field) {
	fields = append(fields, zap.String("provider", a.Provider), zap.String("reason", string(v.Reason)),
		zap.String("vendor_status", v.Vendor.Status), zap.String("vendor_method", v.Vendor.Method), zap.String("vendor_code", v.Vendor.Code))
	if fix := v.Reason.Fix(); fix != "" {
		s.cfg.Log.Warn(message, append(fields, zap.String("fix", fix))...)
	} else {
		s.cfg.Log.Info(message, fields...)
	}
}
