package rules

import (
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/caddy-agegate/agegate/gate/pass"
)

const (
	day = 24 * time.Hour

	maxAge      = 99
	maxDuration = 3650 * day
	maxNotice   = 4000 // characters
)

// Validate checks the ranges of the fields that are not zero.
func (r *Requirement) Validate() error {
	switch {
	case r.Level > pass.Identity:
		return fmt.Errorf("unknown level %d: use human, age or identity", r.Level)
	case r.MinAge < 0 || r.MinAge > maxAge:
		return fmt.Errorf("a minimum age of %d is impossible: use 1 to %d", r.MinAge, maxAge)
	case r.Tier > pass.Document:
		return fmt.Errorf("unknown tier %d: use 1 (face check) or 2 (document or wallet)", r.Tier)
	case r.Lifetime != 0 && (r.Lifetime < time.Second || r.Lifetime > maxDuration):
		return fmt.Errorf("a lifetime of %s is out of range: use 1s to %s", formatDuration(r.Lifetime), formatDuration(maxDuration))
	case r.Idle != 0 && (r.Idle < time.Second || r.Idle > maxDuration):
		return fmt.Errorf("an idle limit of %s is out of range: use 1s to %s", formatDuration(r.Idle), formatDuration(maxDuration))
	}
	seen := map[string]bool{}
	for _, name := range r.Providers {
		if strings.TrimSpace(name) == "" {
			return errors.New("a provider's name is empty: use the name of a configured provider")
		}
		if seen[name] {
			return fmt.Errorf("provider %q is listed twice: remove one", name)
		}
		seen[name] = true
	}
	return nil
}

func (s settings) validate() error {
	if s.lifetime != nil && *s.lifetime == 0 {
		return fmt.Errorf("a lifetime of 0 would admit nobody: use 1s to %s", formatDuration(maxDuration))
	}
	if n := utf8.RuneCountInString(valueOr(s.notice, "")); n > maxNotice {
		return fmt.Errorf("the notice has %d characters; the limit is %d", n, maxNotice)
	}
	if s.law != nil {
		if err := s.law.validate(); err != nil {
			return err
		}
	}
	r := s.applyTo(Requirement{})
	return r.Validate()
}

func (l *Law) validate() error {
	if strings.TrimSpace(l.Name) == "" {
		return errors.New("the law has no name: add one")
	}
	if l.Source == "" {
		return nil
	}
	// Pages may link to the source, so it must not be a script.
	if u, err := url.Parse(l.Source); err != nil || u.Host == "" || !slices.Contains([]string{"http", "https"}, u.Scheme) {
		return fmt.Errorf("the law's source %q is not a web address: begin it with https://", l.Source)
	}
	return nil
}

// parseDate returns whole seconds in UTC, so that equal dates are ==.
func parseDate(s string) (time.Time, error) {
	for _, layout := range []string{time.DateOnly, time.RFC3339, time.DateTime + "Z07:00"} {
		t, err := time.Parse(layout, strings.TrimSpace(s))
		if err != nil {
			continue
		}
		if t.Year() < 1900 {
			return time.Time{}, fmt.Errorf("%q is before 1900: check the year", s)
		}
		return t.UTC().Truncate(time.Second), nil
	}
	return time.Time{}, fmt.Errorf("%q is not a date: write year-month-day, as in 2027-01-31 or 2027-01-31T00:00:00-06:00", s)
}

func formatDate(t time.Time) string {
	if t.Equal(t.Truncate(day)) {
		return t.Format(time.DateOnly)
	}
	return t.Format(time.RFC3339)
}

// Five digits of days cannot overflow a Duration.
var leadingDays = regexp.MustCompile(`^(\d{1,5}(?:\.\d+)?)d([\d.].*)?$`)

// parseDuration reads Go's durations, and days as the Caddyfile does.
func parseDuration(s string) (time.Duration, error) {
	bad := fmt.Errorf(`%q is not a duration: write it like "45m", "1h30m" or "30d"`, s)
	rest, days := strings.TrimSpace(s), 0.0
	var err error
	if m := leadingDays.FindStringSubmatch(rest); m != nil {
		if days, err = strconv.ParseFloat(m[1], 64); err != nil {
			return 0, bad
		}
		if rest = m[2]; rest == "" {
			rest = "0"
		}
	}
	d, err := time.ParseDuration(rest)
	if err != nil {
		return 0, bad
	}
	if d > maxDuration {
		return d, nil // out of range already, and the sum might overflow
	}
	return d + time.Duration(days*float64(day)), nil
}

// formatDuration leaves out the units that are zero: "30d", "1h30m".
func formatDuration(d time.Duration) string {
	if d < time.Second {
		return d.String()
	}
	var b strings.Builder
	for i, unit := range []time.Duration{day, time.Hour, time.Minute} {
		if d >= unit {
			fmt.Fprintf(&b, "%d%c", int64(d/unit), "dhm"[i])
			d %= unit
		}
	}
	if d > 0 {
		b.WriteString(d.String())
	}
	return b.String()
}
