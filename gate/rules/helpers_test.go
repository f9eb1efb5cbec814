package rules

import (
	"strings"
	"testing"
	"time"

	"github.com/caddy-agegate/agegate/gate/geo"
)

const plain = "verify: age 18, tier 1, lifetime 30d"

var today = date("2026-12-18")

func date(s string) time.Time {
	t, err := time.Parse(time.DateOnly, s)
	if err != nil {
		panic(err)
	}
	return t
}

func must[T any](t testing.TB, v T, err error) T {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func parse(t testing.TB, text string) *Layer {
	t.Helper()
	l, err := Parse("rules.json", []byte(text))
	return must(t, l, err)
}

// wrap makes a file of what goes inside locationRestrictions, on the same lines.
func wrap(regions string) string { return `{"locationRestrictions": {` + regions + `}}` }

func file(t testing.TB, regions string) *Layer {
	t.Helper()
	return parse(t, wrap(regions))
}

func preset(t testing.TB, name string) *Layer {
	t.Helper()
	l, err := Preset(name)
	return must(t, l, err)
}

// line makes an entry such as line("US-TX GB", Verify).
func line(regions string, action Action) Entry {
	return Entry{Regions: strings.Fields(regions), Action: action, Origin: "Caddyfile:7"}
}

func lines(t testing.TB, entries ...Entry) *Layer {
	t.Helper()
	l, err := Lines(entries)
	return must(t, l, err)
}

func compile(t testing.TB, unknown Unknown, layers ...*Layer) *Set {
	t.Helper()
	s, err := Compile(unknown, layers...)
	return must(t, s, err)
}

// results are locations' rules as String gives them.
type results map[geo.Location]string

func expect(t testing.TB, set *Set, want results) {
	t.Helper()
	expectAt(t, set, today, want)
}

func expectAt(t testing.TB, set *Set, now time.Time, want results) {
	t.Helper()
	for loc, rule := range want {
		if got := set.Resolve(loc, now).String(); got != rule {
			t.Errorf("%q at %s: got %q, want %q", loc, formatDate(now), got, rule)
		}
	}
}

func wantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v, want one with %q", err, part)
		}
	}
}
