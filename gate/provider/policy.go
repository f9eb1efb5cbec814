package provider

import (
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
)

const (
	adult  = 18
	oldest = 130 // beyond this, an age is a misread document or a placeholder
)

// A Policy turns a provider's result into a verdict.
type Policy struct {
	// Margin is how many years an estimate must lie above the minimum age to
	// pass, or below it to be too young. In between, a document decides.
	Margin int

	// A minor probability below PassBelow passes, and one above FailAbove is too
	// young. In between, a document decides.
	PassBelow, FailAbove float64
}

// DefaultPolicy returns a margin of 7 years and thresholds of 0.1 and 0.9.
func DefaultPolicy() Policy {
	return Policy{Margin: 7, PassBelow: 0.1, FailAbove: 0.9}
}

// A Verdict is the gate's reading of a result.
type Verdict struct {
	// Status is never Complete, and is Inconclusive only for a tier 1 check.
	Status Status

	// Proof has its level, tier and age set if the status is Passed.
	Proof pass.Proof
}

// Judge decides what a result means for the check that was asked for.
func (p Policy) Judge(c Check, r Result, now time.Time) Verdict {
	status := r.Status
	switch status {
	case "":
		status = Pending
	case Pending, TooYoung, Inconclusive, Expired:
	case Complete:
		status = p.judgeComplete(c, r, now)
	default:
		status = Failed
	}
	if status == Inconclusive && (c.Tier != pass.Face || c.Level == pass.Human) {
		status = Failed
	}
	switch {
	case status != Passed:
		return Verdict{Status: status}
	case c.Level == pass.Human:
		// No age was asked for, so none is claimed.
		return Verdict{Passed, pass.Proof{Level: pass.Human, Tier: pass.Face}}
	}
	return Verdict{Passed, pass.Proof{Level: r.Level, Tier: r.Tier, Age: c.MinAge}}
}

func (p Policy) judgeComplete(c Check, r Result, now time.Time) Status {
	if r.Level < c.Level || r.Level > pass.Identity {
		return Failed
	}
	if c.Level == pass.Human {
		return Passed
	}
	status := p.judgeAge(c.MinAge, r, now)
	if status == Passed && (r.Tier < c.Tier || r.Tier > pass.Document) {
		return Failed
	}
	return status
}

// judgeAge goes by the strongest fact given. Its comparisons are written so
// that NaN fails.
func (p Policy) judgeAge(minAge int, r Result, now time.Time) Status {
	switch {
	case !r.Born.IsZero():
		age := yearsSince(r.Born, now)
		return grade(age >= 0 && age <= oldest, age >= minAge, age < minAge)
	case r.AtLeast > 0:
		// A lower bound under the minimum does not show that the person is younger.
		return grade(r.AtLeast <= oldest && r.AtLeast >= minAge, true, false)
	case r.Tier != pass.Face:
		return Failed // a guess from a face cannot stand for a document
	case r.MinorProbability != nil:
		chance := *r.MinorProbability
		return grade(chance >= 0 && chance <= 1,
			chance < p.PassBelow && minAge <= adult, chance > p.FailAbove && minAge >= adult)
	case r.Estimate != nil:
		age := *r.Estimate
		return grade(age > 0 && age <= oldest, age >= float64(minAge+p.Margin), age < float64(minAge-p.Margin))
	}
	return Failed
}

func grade(usable, oldEnough, tooYoung bool) Status {
	switch {
	case !usable:
		return Failed
	case oldEnough:
		return Passed
	case tooYoung:
		return TooYoung
	}
	return Inconclusive
}

// yearsSince counts whole years by the UTC date. The birthday itself counts,
// and 29 February falls on 1 March in a common year: the later of the two
// readings that laws take.
func yearsSince(born, now time.Time) int {
	year, month, day := now.UTC().Date()
	years := year - born.Year()
	if month < born.Month() || month == born.Month() && day < born.Day() {
		years--
	}
	return years
}
