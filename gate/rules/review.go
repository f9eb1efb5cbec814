package rules

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// review looks for entries that do not do what their writer would think.
func (s *Set) review(st stack) error {
	for i, l := range st {
		s.warnings = append(s.warnings, l.warnings...)
		for _, region := range s.regions {
			for _, e := range l.entries[region] {
				if region != "" && l.included != nil && !l.included[region.Country()] && e.action() == "" {
					continue // includedCountries explains why nobody is checked here
				}
				if err := s.reviewUnused(st, e); err != nil {
					return err
				}
				s.reviewGap(l, e)
				s.reviewOpening(st[:i+1], e)
				s.reviewOutranked(st, i, e)
			}
		}
	}
	if !slices.ContainsFunc(s.All(), func(r *Rule) bool { return r.Action != Allow }) {
		s.warnings = append(s.warnings, "no rule verifies or blocks anyone, so the whole site is open: add a rule or a preset")
	}
	return nil
}

func (s *Set) warnf(e *entry, format string, args ...any) {
	s.warnings = append(s.warnings, located(e.origin, fmt.Errorf(format, args...)).Error())
}

// reviewUnused catches a requirement that nobody is held to. It is an error if
// no entry names an action, because then the region is open by oversight.
func (s *Set) reviewUnused(st stack, e *entry) error {
	var nothing Requirement
	if asked := e.applyTo(nothing); e.action() != "" || nothing.covers(&asked) {
		return nil
	}
	inside := s.within(e.region)
	for _, region := range inside {
		if slices.ContainsFunc(s.written[region], func(sp span) bool { return sp.rule.Action != Allow }) {
			return nil
		}
	}
	const message = `%s has a requirement, but nothing there is set to verify: add "requiresVerification": true, or the action verify`
	for _, l := range st {
		for _, region := range append(chain(e.region), inside...) {
			if slices.ContainsFunc(l.entries[region], func(o *entry) bool { return o.action() != "" }) {
				s.warnf(e, message, regionName(e.region))
				return nil
			}
		}
	}
	return located(e.origin, fmt.Errorf(message, regionName(e.region)))
}

// reviewGap catches "until" taken for an entry's last day.
func (s *Set) reviewGap(l *Layer, e *entry) {
	startsAfter := func(gap time.Duration) bool {
		return slices.ContainsFunc(l.entries[e.region], func(o *entry) bool { return o.from.Equal(e.until.Add(gap)) })
	}
	if !e.until.IsZero() && startsAfter(day) && !startsAfter(0) {
		s.warnf(e, "this entry for %s ends as %s begins, a day before the next one starts: set until to %s",
			regionName(e.region), formatDate(e.until), formatDate(e.until.Add(day)))
	}
}

// reviewOpening catches a customary default of allow that undoes an earlier
// layer's rule for everywhere else. The entry is in the stack's last layer.
func (s *Set) reviewOpening(st stack, e *entry) {
	if e.region != "" || e.verify == nil {
		return
	}
	for _, t := range st.dates(chain("")) {
		was := st[:len(st)-1].rule("", t)
		if e.contains(t) && was.Action != Allow && st.rule("", t).Action == Allow {
			s.warnf(e, "this opens everywhere else, which was set to %s%s: remove it to keep that rule", was.Action, at(was.Origin))
			return
		}
	}
}

// reviewOutranked catches an entry that loses to narrower ones from an earlier
// layer, although later layers otherwise win.
func (s *Set) reviewOutranked(st stack, layer int, e *entry) {
	if e.action() == Block || layer == 0 {
		return
	}
	var kept []string
	var example *entry
	for _, region := range s.within(e.region)[1:] {
		if slices.ContainsFunc(st[layer:], func(l *Layer) bool { return len(l.entries[region]) > 0 }) {
			continue
		}
		for _, l := range st[:layer] {
			i := slices.IndexFunc(l.entries[region], func(n *entry) bool { return n.overlaps(e.period) && outranks(n, e) })
			if i >= 0 {
				kept, example = append(kept, string(region)), cmp.Or(example, l.entries[region][i])
				break
			}
		}
	}
	if len(kept) == 0 {
		return
	}
	list := strings.Join(kept, ", ")
	if len(kept) > 4 {
		list = fmt.Sprintf("%s and %d more", strings.Join(kept[:3], ", "), len(kept)-3)
	}
	s.warnf(e, "the entry for %s does not fully apply to %s, because a narrower entry wins%s: name each region that should change",
		regionName(e.region), list, at(example.origin))
}

// outranks reports whether narrow keeps something that wide was meant to change.
// An entry for "*" is meant for everywhere else, so there only a stricter
// requirement that goes unmet is a surprise.
func outranks(narrow, wide *entry) bool {
	if wide.region != "" && wide.action() != "" && narrow.action() != "" && wide.action() != narrow.action() {
		return true
	}
	if narrow.action() == Block || narrow.action() == Allow {
		return false
	}
	got := narrow.over(wide.settings).applyTo(DefaultRequirement())
	meant := wide.applyTo(got)
	return !got.covers(&meant) || wide.region != "" && !meant.covers(&got)
}
