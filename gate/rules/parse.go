package rules

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/tailscale/hujson"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/internal/suggest"
)

// The keys that give a file its shape.
const (
	keyWorkflow     = "workflow"
	keyVerifyPerson = "verifyPerson"
	keyRestrictions = "locationRestrictions"
	keyIncluded     = "includedCountries"
	keyDefaults     = "defaults"
)

// outerKeys are in order of depth.
var outerKeys = []string{keyWorkflow, keyVerifyPerson, keyRestrictions, keyIncluded}

// Parse reads a rules file, as docs/rules.md describes it. Errors, warnings and
// origins begin with name and a line number.
func Parse(name string, data []byte) (*Layer, error) {
	doc, err := readDocument(name, data)
	if err != nil {
		return nil, err
	}
	p := &parser{document: doc, outer: map[string]member{}, regions: map[geo.Location]int{}}
	if err := p.wrapper(member{key: "the file", offset: doc.root.StartOffset, value: doc.root}, outerKeys); err != nil {
		return nil, err
	}
	if m, ok := p.outer[keyRestrictions]; ok {
		if err := p.restrictions(m); err != nil {
			return nil, err
		}
	}
	for _, e := range p.entries {
		// To say allow or verify is to say that the region is not blocked.
		if e.verify != nil && e.block == nil {
			e.block = new(false)
		}
	}
	layer, err := newLayer(p.entries)
	if err != nil {
		return nil, err
	}
	if m, ok := p.outer[keyIncluded]; ok {
		if err := p.include(layer, m); err != nil {
			return nil, err
		}
	}
	if len(layer.entries) == 0 {
		return nil, p.errorf(doc.root.StartOffset, "the file has no rules: put them under %q, at the top or in workflow.verifyPerson", keyRestrictions)
	}
	layer.warnings = p.warnings
	return layer, nil
}

type parser struct {
	*document
	outer    map[string]member    // those of outerKeys that were found
	regions  map[geo.Location]int // where each was named
	entries  []*entry
	warnings []string
}

func (p *parser) warnf(offset int, format string, args ...any) {
	p.warnings = append(p.warnings, p.errorf(offset, format, args...).Error())
}

func (p *parser) needObject(key string, v hujson.Value) error {
	if !isObject(v) {
		return p.errorf(v.StartOffset, "%s must be an object in { }, not %s", key, show(v))
	}
	return nil
}

// wrapper finds the wanted keys among a vendor's other options.
func (p *parser) wrapper(parent member, wanted []string) error {
	if err := p.needObject(parent.key, parent.value); err != nil {
		return err
	}
	for _, m := range members(parent.value) {
		i := slices.IndexFunc(wanted, m.is)
		if i < 0 {
			if err := p.sibling(m); err != nil {
				return err
			}
			continue
		}
		key := wanted[i]
		if first, ok := p.outer[key]; ok {
			return p.duplicate(m, first.offset)
		}
		p.outer[key] = m
		if key == keyWorkflow || key == keyVerifyPerson {
			if err := p.wrapper(m, wanted[i+1:]); err != nil {
				return err
			}
		}
	}
	return nil
}

// sibling passes over an option that is not ours, unless it looks like one of
// ours that is misspelt or misplaced.
func (p *parser) sibling(m member) error {
	// This one is near includedCountries, but means the opposite.
	if m.is("excludedCountries") {
		p.warnf(m.offset, `%q has no effect: give each country "requiresVerification": false or "block": true`, m.key)
		return nil
	}
	// A wrapper is an object, so "workflowId": 7 is no slip for one.
	candidates := []string{keyRestrictions, keyIncluded}
	if isObject(m.value) {
		candidates = outerKeys
	}
	if meant, ok := suggest.Closest(m.key, candidates); ok && !m.is(meant) {
		return p.errorf(m.offset, "unknown key %q: did you mean %q?", m.key, meant)
	}
	key := entryKey(m)
	switch {
	case looksLikeRegion(m):
		return p.errorf(m.offset, "%q is outside %q: move it in, or look for a misplaced bracket", m.key, keyRestrictions)
	case slices.ContainsFunc(members(m.value), looksLikeRegion):
		return p.errorf(m.offset, "unknown key %.60q holds rules: did you mean %q?", m.key, keyRestrictions)
	case key == "requiresVerification", key == "minAge", key == "shipTo":
		return p.errorf(m.offset, "%q belongs to no region: move it into %s.%s", m.key, keyRestrictions, keyDefaults)
	case key != "":
		p.warnf(m.offset, "%q has no effect here: if it is meant for the gate, move it into %s.%s", m.key, keyRestrictions, keyDefaults)
	}
	// The vendor's own age setting. To drop it unsaid would turn 21 into 18.
	for _, inner := range append(members(m.value), m) {
		if inner.is("minimumAge") {
			p.warnf(inner.offset, `%q has no effect: set "minAge" in %s.%s`, inner.key, keyRestrictions, keyDefaults)
		}
	}
	return nil
}

func looksLikeRegion(m member) bool {
	if _, err := parseRegion(m); err != nil {
		return false
	}
	for v := range m.value.All() {
		for _, inner := range members(*v) {
			if slices.Contains([]string{"requiresVerification", "block", "shipTo", "minAge"}, entryKey(inner)) {
				return true
			}
		}
	}
	return false
}

// parseRegion reads a key at the top of locationRestrictions.
func parseRegion(m member) (geo.Location, error) {
	if m.is(keyDefaults) || m.key == "*" {
		return "", nil
	}
	loc, codeErr := geo.Parse(m.key)
	if codeErr == nil {
		return loc, nil
	}
	loc, nameErr := geo.ParseCountry(m.key)
	if nameErr != nil && strings.IndexByte(m.key, '-') == 2 {
		return "", codeErr
	}
	return loc, nameErr
}

func (p *parser) restrictions(parent member) error {
	if err := p.needObject(parent.key, parent.value); err != nil {
		return err
	}
	for _, m := range members(parent.value) {
		if entryKey(m) != "" {
			return p.errorf(m.offset, "%q belongs to no region: move it into %q or a country", m.key, keyDefaults)
		}
		if m.is(keyIncluded) {
			return p.errorf(m.offset, "%q belongs beside %q, not inside it", m.key, keyRestrictions)
		}
		region, err := parseRegion(m)
		if err != nil {
			return p.badRegion(m, err, []string{keyDefaults})
		}
		if err := p.claim(region, m, p.regions); err != nil {
			return err
		}
		if err := p.region(region, m, period{}); err != nil {
			return err
		}
	}
	return nil
}

// badRegion reports a key that is no place, as a misspelt key if it is near one.
func (p *parser) badRegion(m member, err error, known []string) error {
	scalar := !isObject(m.value) && !isList(m.value)
	if _, near := likelyKey(m.key, known); near && len(m.key) > 2 || scalar && len(known) > 1 {
		err = unknownKey(m.key, known)
	}
	return located(p.place(m.offset), err)
}

// claim refuses a second key for one region, however it is spelt.
func (p *parser) claim(region geo.Location, m member, claimed map[geo.Location]int) error {
	if first, ok := claimed[region]; ok {
		return p.errorf(m.offset, "%q names %s a second time (%s): merge the two, or make a list of dated entries", m.key, regionName(region), p.place(first))
	}
	claimed[region] = m.offset
	return nil
}

// region reads one object, or a list of them, within the dates of the object
// that holds it.
func (p *parser) region(region geo.Location, m member, within period) error {
	list := elements(m.value)
	if len(list) == 0 {
		p.warnf(m.offset, "%q has no settings, so it changes nothing", m.key)
	}
	for _, v := range list {
		if !isObject(v) {
			return p.errorf(v.StartOffset, `%q needs settings such as {"requiresVerification": true}, not %s`, m.key, show(v))
		}
		// An entry in a list is known by its own line.
		if isList(m.value) {
			m.offset = v.StartOffset
		}
		if err := p.object(region, member{m.key, m.offset, v}, within); err != nil {
			return err
		}
	}
	return nil
}

func (p *parser) object(region geo.Location, parent member, within period) error {
	isCountry := region != "" && region == region.Country() && !parent.is(keyDefaults)
	e := &entry{region: region, origin: p.place(parent.offset), period: within}
	seen := map[string]int{}
	var nested []member
	for _, m := range members(parent.value) {
		key := entryKey(m)
		if key == "" {
			if !isCountry {
				return p.strayKey(m, parent)
			}
			nested = append(nested, m)
			continue
		}
		if first, ok := seen[key]; ok {
			return p.duplicate(m, first)
		}
		seen[key] = m.offset
		if err := p.setting(e, key, m); err != nil {
			return err
		}
	}
	firstNested := len(p.entries)
	if err := p.country(region, nested, e.period); err != nil {
		return err
	}
	switch {
	case e.settings != settings{}:
		return p.add(e, p.entries[firstNested:])
	case len(nested) > 0:
	case len(seen) > 0:
		return p.errorf(parent.offset, `%q has dates but nothing that they apply to: add a setting such as "requiresVerification"`, parent.key)
	default:
		p.warnf(parent.offset, "%q has no settings, so it changes nothing", parent.key)
	}
	return nil
}

func (p *parser) strayKey(m, parent member) error {
	if _, near := likelyKey(m.key, keyNames); !near && isObject(m.value) {
		return p.errorf(m.offset, "%.60q cannot be inside %q: move it out, or look for a misplaced bracket", m.key, parent.key)
	}
	return located(p.place(m.offset), unknownKey(m.key, keyNames))
}

func (p *parser) setting(e *entry, key string, m member) error {
	err := keys[key](e, m.value)
	if err == nil {
		err = e.validate()
	}
	if err == nil {
		return nil
	}
	if inner, ok := errors.AsType[memberError](err); ok {
		m.offset = inner.offset
	}
	return p.errorf(m.offset, "%s: %w", key, err)
}

// country reads the defaults and subdivisions inside a country.
func (p *parser) country(country geo.Location, nested []member, within period) error {
	claimed := map[geo.Location]int{}
	for _, m := range nested {
		region := country
		if !m.is(keyDefaults) {
			var err error
			if region, err = geo.ParseSubdivision(country, m.key); err != nil {
				return p.badRegion(m, err, append(slices.Clip(keyNames), keyDefaults))
			}
		}
		if err := p.claim(region, m, claimed); err != nil {
			return err
		}
		if err := p.region(region, m, within); err != nil {
			return err
		}
	}
	return nil
}

// add records e. Settings directly on a country join those in its defaults,
// which are among inner.
func (p *parser) add(e *entry, inner []*entry) error {
	for _, d := range inner {
		if d.region != e.region || d.period != e.period {
			continue
		}
		merged := e.over(d.settings)
		if !reflect.DeepEqual(merged, d.over(e.settings)) {
			return located(d.origin, fmt.Errorf("%q contradicts a setting placed directly on %s%s: keep one", keyDefaults, e.region, at(e.origin)))
		}
		d.settings = merged
		return nil
	}
	p.entries = append(p.entries, e)
	return nil
}

// include applies includedCountries, which limits the checks that this file
// asks for and leaves other layers' alone.
func (p *parser) include(l *Layer, m member) error {
	if !isList(m.value) || len(elements(m.value)) == 0 {
		return p.errorf(m.offset, `%s must list one or more countries, such as ["US"]; leave it out to include all`, keyIncluded)
	}
	l.included = map[geo.Location]bool{}
	for _, v := range elements(m.value) {
		name, err := text(v)
		var country geo.Location
		if err == nil {
			country, err = geo.ParseCountry(name)
		}
		if err != nil {
			return p.errorf(v.StartOffset, "%s: %w", keyIncluded, err)
		}
		l.included[country] = true
	}
	for _, e := range p.entries {
		if e.region != "" && !l.included[e.region.Country()] && e.action() == Verify {
			e.verify, e.block = nil, nil
			p.warnings = append(p.warnings, fmt.Sprintf("%s: this file does not check %s, because %s lacks %s: add it there", e.origin, e.region, keyIncluded, e.region.Country()))
		}
	}
	// Inclusion is the file's lowest default, so that any rule can exempt.
	base := &entry{origin: p.place(m.offset), settings: settings{verify: new(true)}}
	l.entries[""] = slices.Insert(l.entries[""], 0, base)
	return nil
}
