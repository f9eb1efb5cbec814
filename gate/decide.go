package gate

import (
	"time"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
)

// A Reason is why a request is admitted or refused.
type Reason uint8

// The reasons. The zero one refuses.
const (
	NoPass      Reason = iota // must verify: no pass was shown
	PassExpired               // must verify: the pass is too old for this requirement
	LevelTooLow               // must verify
	AgeTooLow                 // must verify
	TierTooLow                // must verify
	Blocked                   // the location is blocked
	NotCovered                // admitted: the path is outside the gate's scope
	NotRequired               // admitted: the location needs no check
	Verified                  // admitted: the pass satisfies the requirement
	Grace                     // admitted unverified, while no check is possible
	Crawler                   // admitted: a search crawler that checked out

	// Reasons is how many there are.
	Reasons = iota
)

var reasons = [Reasons]struct {
	name, status string
	action       rules.Action
}{
	NoPass:      {"no_pass", "unverified", rules.Verify},
	PassExpired: {"expired", "unverified", rules.Verify},
	LevelTooLow: {"level_too_low", "unverified", rules.Verify},
	AgeTooLow:   {"age_too_low", "unverified", rules.Verify},
	TierTooLow:  {"tier_too_low", "unverified", rules.Verify},
	Blocked:     {"blocked", "blocked", rules.Block},
	NotCovered:  {"not_covered", "exempt", rules.Allow},
	NotRequired: {"not_required", "allowed", rules.Allow},
	Verified:    {"verified", "verified", rules.Allow},
	Grace:       {"grace", "unverified", rules.Allow},
	Crawler:     {"crawler", "crawler", rules.Allow},
}

// String returns the reason's name in logs and metrics.
func (r Reason) String() string { return reasons[r].name }

// Status returns what the site is told in Age-Gate-Status.
func (r Reason) Status() string { return reasons[r].status }

// Action returns what becomes of the request.
func (r Reason) Action() rules.Action { return reasons[r].action }

// Facts are all that a decision depends on, beside the rules.
type Facts struct {
	Coverage Coverage

	// Findings say where the visitor is. The strictest of their rules applies.
	Findings []geo.Finding

	// Passes are the visitor's genuine, unrevoked ones.
	Passes []*pass.Pass

	// Crawler is set for a search crawler whose address checked out.
	Crawler bool

	Now time.Time
}

// A Decision is what becomes of a request, and why.
type Decision struct {
	Reason Reason

	// Finding is the one whose rule won.
	geo.Finding

	Rule *rules.Rule

	// Requirement is the rule's, raised by the coverage. It may be shared.
	Requirement *rules.Requirement

	// Pass is the one that satisfies the requirement or, failing that, one that
	// is fresh enough for it. It may be nil.
	Pass *pass.Pass
}

// Decide is the whole of the gate's judgement. It does no I/O and takes no lock.
func Decide(set *rules.Set, f *Facts) Decision {
	var d Decision
	d.Finding, d.Rule = strictest(set, f.Findings, f.Now)
	d.Requirement = &d.Rule.Requirement
	if f.Coverage.Raise != nil {
		raised := d.Requirement.Raise(f.Coverage.Raise)
		d.Requirement = &raised
	}
	d.Reason, d.Pass = judge(d.Requirement, f.Passes, f.Now)
	switch {
	case !f.Coverage.Covered:
		d.Reason = NotCovered
	case d.Rule.Action == rules.Allow:
		d.Reason = NotRequired
	case d.Rule.Action != rules.Verify:
		d.Reason = Blocked
	case f.Crawler && d.Reason != Verified:
		d.Reason = Crawler
	}
	return d
}

func strictest(set *rules.Set, findings []geo.Finding, now time.Time) (geo.Finding, *rules.Rule) {
	if len(findings) == 0 {
		return geo.Finding{}, set.Resolve("", now)
	}
	winner, rule := findings[0], set.Resolve(findings[0].Location, now)
	for _, f := range findings[1:] {
		next := rules.Stricter(rule, set.Resolve(f.Location, now))
		if next.Region != rule.Region || next.Action != rule.Action {
			winner = f
		}
		rule = next
	}
	return winner, rule
}

// judge finds the best of a visitor's passes. A browser can hold several of one
// name, such as after the cookie's domain has changed.
func judge(req *rules.Requirement, passes []*pass.Pass, now time.Time) (Reason, *pass.Pass) {
	reason, graced := NoPass, false
	var fresh *pass.Pass
	for _, p := range passes {
		if p.Grace {
			graced = graced || waives(p, req, now)
			continue
		}
		switch req.Judge(p, now) {
		case rules.Satisfied:
			return Verified, p
		case rules.LevelTooLow:
			reason, fresh = LevelTooLow, p
		case rules.AgeTooLow:
			reason, fresh = AgeTooLow, p
		case rules.TierTooLow:
			reason, fresh = TierTooLow, p
		default:
			reason = max(reason, PassExpired)
		}
	}
	if graced {
		return Grace, fresh
	}
	return reason, fresh
}

// graceLifetime is how long a visitor is let in unverified while no check is
// possible.
const graceLifetime = 15 * time.Minute

// waives reports whether a grace pass stands in for a requirement. The match is
// exact, or a visitor could ask for a level whose only provider is down and so
// skip a lower one whose provider works.
func waives(p *pass.Pass, req *rules.Requirement, now time.Time) bool {
	return now.Sub(p.Time) < graceLifetime && req.Allows(p.Provider) &&
		p.Level == req.Level && p.Age == req.MinAge && p.Tier == req.Tier
}
