package geo

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
)

// A spy gives one answer and counts the queries.
type spy struct {
	answer Answer
	asked  int
}

func (s *spy) Locate(Query) Answer      { s.asked++; return s.answer }
func (s *spy) Subdivides(Location) bool { return s.answer.Location.Subdivision() != "" }
func (s *spy) Info() Info               { return Info{LocationOnly: !s.answer.Anonymous} }

// spies reads answers such as "US - vpn", where "-" does not know.
func spies(answers string) (sources []Source) {
	for word := range strings.FieldsSeq(answers) {
		answer := Answer{Location: Location(strings.Trim(word, "-"))}
		if word == "vpn" {
			answer = Answer{Location: "NZ", Anonymous: true}
		}
		sources = append(sources, &spy{answer: answer})
	}
	return sources
}

func TestLocatorCombinesAnswers(t *testing.T) {
	// A finding is written as its location, "@" and its source's position.
	for answers, want := range map[string]struct{ first, all string }{
		"":                  {"@-1", "@-1"},
		"- -":               {"@-1", "@-1"},
		"- GB FR":           {"GB@1", "GB@1 FR@2"},
		"US-OR US-TX":       {"US-OR@0", "US-OR@0 US-TX@1"},
		"US CA-QC US US-TX": {"US-TX@3", "CA-QC@1 US-TX@3"},
		"US-TX US":          {"US-TX@0", "US-TX@0"},
		"US CA-QC":          {"US@0", "US@0 CA-QC@1"},
		"US-TX GB vpn":      {"vpn@2", "vpn@2"},
		"vpn GB":            {"vpn@0", "vpn@0"},
	} {
		for all, want := range map[bool]string{false: want.first, true: want.all} {
			l := Locator{Sources: spies(answers), All: all}
			var got []string
			for _, f := range l.Locate(Query{}, []Finding{{Location: "stale"}}) {
				if f.Anonymous {
					f.Location += "vpn"
				}
				got = append(got, fmt.Sprint(f.Location, "@", slices.Index(l.Sources, f.Source)))
			}
			if strings.Join(got, " ") != want {
				t.Errorf("%q with All=%v gives %v, want %s", answers, all, got, want)
			}
		}
	}
}

func TestLocatorAsksOnlySourcesThatCouldMatter(t *testing.T) {
	l := Locator{Sources: spies("- US US US-TX US-OR vpn vpn")}
	l.Locate(Query{}, nil)
	for i, want := range []int{1, 1, 0, 1, 0, 1, 0} {
		if got := l.Sources[i].(*spy).asked; got != want {
			t.Errorf("source %d was asked %d times, want %d", i, got, want)
		}
	}
}

func TestLocatingAllocatesNothing(t *testing.T) {
	sources := []Source{
		Cloudflare(), mustFeed(t, cleanFeed), mustMMDB(t, "x", manyCities(t, 2)), mustEmbedded(t), Fixed("GB"),
	}
	q := headers("CF-IPCountry", "us", "CF-Region-Code", "tx")
	buf := make([]Finding, len(sources))
	for _, addr := range []string{"10.0.0.1", "128.83.1.1", "2607:f6d0::1"} {
		q.Addr = netip.MustParseAddr(addr)
		for _, l := range []Locator{{sources, true}, {sources, false}, {sources[1:], false}} {
			if n := testing.AllocsPerRun(100, func() { l.Locate(q, buf) }); n != 0 {
				t.Errorf("%s with All=%v: %v allocations", addr, l.All, n)
			}
		}
	}
}

func TestFixedLeavesOnlyItsOwnCountryUnresolved(t *testing.T) {
	if s := Fixed("US-TX"); s.Locate(Query{}).Location != "US-TX" || !s.Subdivides("US") || s.Info().Name != "fixed US-TX" {
		t.Errorf("%+v", s.Info())
	}
	if Fixed("US").Subdivides("US") || Fixed("US").Subdivides("US-TX") || !Fixed("GB").Subdivides("US") {
		t.Error("Subdivides is wrong")
	}
}
