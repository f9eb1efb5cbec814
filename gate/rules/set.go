package rules

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/caddy-agegate/agegate/gate/geo"
)

// A Set gives every location its rule at any date. It never changes, and is
// safe for concurrent use.
type Set struct {
	regions []geo.Location // sorted, so "" is first

	// written is the plain cascade for each of regions.
	written map[geo.Location]timeline

	// exact is what a visitor gets whose location is just that. It differs from
	// written where the unknown-location policy has a say.
	exact map[geo.Location]timeline

	warnings []string
}

// A timeline is a location's rules in order of date. The first has no start.
type timeline []span

type span struct {
	start time.Time
	rule  *Rule
}

// newTimeline asks for the rule at each date, and keeps those that differ.
func newTimeline(dates []time.Time, ruleAt func(time.Time) *Rule) timeline {
	var tl timeline
	for _, t := range dates {
		if r := ruleAt(t); len(tl) == 0 || !reflect.DeepEqual(r, tl[len(tl)-1].rule) {
			tl = append(tl, span{t, r})
		}
	}
	return tl
}

// index returns the position of the span that holds t.
func (tl timeline) index(t time.Time) int {
	// Most dates have passed, so the last span is nearly always the one.
	i := len(tl) - 1
	for i > 0 && t.Before(tl[i].start) {
		i--
	}
	return i
}

func (tl timeline) at(t time.Time) *Rule { return tl[tl.index(t)].rule }

// Compile joins layers into a set. A narrower region beats the one around it, and
// a country beats "*"; for one region, a later layer beats an earlier one; and each field is
// inherited on its own. A country's block also covers the subdivisions of
// earlier layers.
//
// Nil layers and those without entries are skipped. If none is left, everyone
// verifies at 18; otherwise what nothing covers is allowed. An empty policy is
// UnknownStrictest.
func Compile(unknown Unknown, layers ...*Layer) (*Set, error) {
	unknown = cmp.Or(unknown, UnknownStrictest)
	if !slices.Contains([]Unknown{UnknownStrictest, UnknownDefault, UnknownAllow, UnknownBlock, UnknownVerify}, unknown) {
		return nil, fmt.Errorf("unknown_location %q is not a policy: use strictest, default, allow, block or verify", unknown)
	}
	st := slices.DeleteFunc(stack(slices.Clone(layers)), func(l *Layer) bool { return l == nil || len(l.entries) == 0 })
	if len(st) == 0 {
		everyone := &entry{origin: builtIn, settings: settings{verify: new(true)}}
		st = stack{{entries: map[geo.Location][]*entry{"": {everyone}}}}
	}
	s := &Set{regions: st.regions(), written: map[geo.Location]timeline{}, exact: map[geo.Location]timeline{}}
	widestFirst := slices.Clone(s.regions)
	slices.SortStableFunc(widestFirst, func(a, b geo.Location) int { return len(chain(a)) - len(chain(b)) })
	for _, region := range widestFirst {
		s.written[region] = newTimeline(st.dates(chain(region)), func(t time.Time) *Rule {
			if r := st.rule(region, t); r != nil {
				return r
			}
			return s.plain(region.Parent()).at(t)
		})
	}
	for _, region := range s.regions {
		s.exact[region] = s.assume(unknown, st, region)
	}
	if err := s.review(st); err != nil {
		return nil, err
	}
	return s, nil
}

// within returns region and then the set's regions inside it.
func (s *Set) within(region geo.Location) []geo.Location {
	if region == "" {
		return s.regions
	}
	inside := []geo.Location{region}
	for _, r := range s.regions {
		if r != region && r.Country() == region.Country() && slices.Contains(chain(r), region) {
			inside = append(inside, r)
		}
	}
	return inside
}

// Resolve returns the rule for a location, never nil. It applies the
// unknown-location policy to "", and to a country alone if its subdivisions'
// rules differ. It takes no lock and allocates nothing.
func (s *Set) Resolve(loc geo.Location, now time.Time) *Rule {
	if tl, ok := s.exact[loc]; ok {
		return tl.at(now)
	}
	return s.plain(loc).at(now)
}

// plain returns the cascade for a location, without the policy.
func (s *Set) plain(loc geo.Location) timeline {
	for {
		if tl, ok := s.written[loc]; ok {
			return tl
		}
		loc = loc.Parent()
	}
}

// Rules returns the table in force: "*" and then, in order of code, each region
// that has a rule of its own. None is assumed.
func (s *Set) Rules(now time.Time) []*Rule {
	var table []*Rule
	for _, region := range s.regions {
		if r := s.written[region].at(now); r.Region == region {
			table = append(table, r)
		}
	}
	return table
}

// All returns every rule that Resolve can return at any date, once each, the
// assumed ones last.
func (s *Set) All() []*Rule {
	var all []*Rule
	seen := map[*Rule]bool{}
	for _, timelines := range []map[geo.Location]timeline{s.written, s.exact} {
		for _, region := range s.regions {
			for _, sp := range timelines[region] {
				if !seen[sp.rule] {
					seen[sp.rule] = true
					all = append(all, sp.rule)
				}
			}
		}
	}
	return all
}

// Warnings returns what loads but probably does not do what was meant. Each
// names the place and the mend.
func (s *Set) Warnings() []string { return slices.Clone(s.warnings) }
