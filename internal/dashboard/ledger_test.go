package dashboard

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/caddy-agegate/agegate/gate"
	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/rules"
)

var noon = time.Date(2027, 3, 10, 12, 30, 0, 0, time.UTC)

// A past is a history that counts the records that are read from it.
type past struct {
	records []gate.Record
	reads   int
	err     error
}

func (p *past) ledger() *Ledger {
	return &Ledger{Retention: mostDays * day, Shown: new(Tally), Patience: time.Hour,
		History: func(_ context.Context, from, until time.Time, fn func(gate.Record) bool) error {
			for _, r := range p.records {
				if !r.Time.Before(from) && r.Time.Before(until) {
					p.reads++
					fn(r)
				}
			}
			return p.err
		}}
}

func randomPast(n int) *past {
	random, p := rand.New(rand.NewPCG(1, 2)), new(past)
	for range n {
		p.records = append(p.records, gate.Record{
			Time:     noon.Add(-time.Duration(random.IntN(80*24*60)) * time.Minute),
			Location: []geo.Location{"", "GB", "US-TX", "US-UT"}[random.IntN(4)],
			Provider: []string{"a", "b"}[random.IntN(2)], Outcome: gate.OutcomeStarted, Credits: 2,
		})
	}
	return p
}

func funnel(t *testing.T, l *Ledger, q Query, now time.Time) Funnel {
	t.Helper()
	f, err := l.Funnel(t.Context(), q, now)
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestFunnelAgreesWithCountingEachRecord(t *testing.T) {
	p := randomPast(3000)
	l := p.ledger()
	starts := map[string]string{"24h": "2027-03-09 13", "7d": "2027-03-04 00", "30d": "2027-02-09 00", "90d": "2026-12-11 00"}
	for period, start := range starts {
		for _, q := range []Query{{}, {Location: "US"}, {Location: "US-TX", Provider: "b"}, {Location: "unknown"}} {
			want := 0
			for _, r := range p.records {
				here := strings.HasPrefix(string(r.Location), q.Location) || q.Location == "unknown" && r.Location == ""
				if r.Time.Format("2006-01-02 15") >= start && here && strings.HasPrefix(r.Provider, q.Provider) {
					want++
				}
			}
			q.Period = period
			f := funnel(t, l, q, noon)
			for _, rows := range [][]Row{f.Times, f.Locations, f.Providers, {{Counts: f.Total}}} {
				var sum Counts
				for _, row := range rows {
					sum.add(row.Counts)
				}
				if want == 0 || sum != (Counts{Started: want, Credits: 2 * want}) {
					t.Errorf("%+v: got %+v, want %d starts", q, sum, want)
				}
			}
		}
	}
}

func TestALongHistoryIsReadOnceAndInTurns(t *testing.T) {
	p, q := randomPast(3000), Query{Period: "90d"}
	l := p.ledger()
	l.Patience = 0
	loads := 1
	for ; !funnel(t, l, q, noon).From.IsZero(); loads++ {
		if loads > 200 {
			t.Fatal("reloading makes no progress")
		}
	}
	if loads < mostDays {
		t.Errorf("a ledger with no patience read everything in %d loads", loads)
	}
	p.records = append(p.records, gate.Record{Time: noon, Outcome: gate.OutcomeStarted})
	p.reads = 0
	if got := funnel(t, l, q, noon).Total.Started; got != 3001 || p.reads > 10 {
		t.Errorf("counted %d starts by reading %d records", got, p.reads)
	}
}

func TestAFailedReadIsNotRemembered(t *testing.T) {
	p := randomPast(100)
	l, q, records := p.ledger(), Query{Period: "90d"}, p.records
	p.records, p.err = nil, errors.New("down")
	if _, err := l.Funnel(t.Context(), q, noon); err == nil {
		t.Error("the failure went unreported")
	}
	p.records, p.err = records, nil
	if got := funnel(t, l, q, noon).Total.Started; got != 100 {
		t.Errorf("counted %d of 100", got)
	}
}

func TestSumsGoWhenTheirRecordsDo(t *testing.T) {
	p := &past{records: []gate.Record{{Time: noon.Add(-day), Outcome: gate.OutcomePassed}}}
	l := p.ledger()
	l.Retention = 3 * day
	for later, want := range []int{1, 1, 1, 0} {
		if got := funnel(t, l, Query{}, noon.Add(time.Duration(later)*day)).Total.Passed; got != want {
			t.Errorf("after %d days: %d passed, want %d", later, got, want)
		}
	}
}

func TestTallyIsBoundedAndLosesNoCount(t *testing.T) {
	l := new(past).ledger()
	for hour := 200 * 24; hour > 0; hour-- {
		l.Shown.Add("", "GB", noon.Add(-time.Duration(hour)*time.Hour))
	}
	for i := range 2000 {
		l.Shown.Add("", geo.Location(fmt.Sprint("X", i)), noon)
	}
	l.Shown.Add("another gate", "GB", noon)
	f := funnel(t, l, Query{Period: "24h"}, noon)
	if f.Total.Shown != 2023 || len(f.Locations) > maxLocations+2 || len(l.Shown.spans) > mostHours+mostDays+6 {
		t.Errorf("%d shown in %d locations, in %d spans", f.Total.Shown, len(f.Locations), len(l.Shown.spans))
	}
}

func TestChartHoldsItsTallestBar(t *testing.T) {
	for n := range 2500 {
		if top := roundUp(n); top < n || top%2 != 0 || top > 2*n+2 {
			t.Fatalf("the top for %d is %d", n, top)
		}
	}
}

func TestMapHasEachStateOnce(t *testing.T) {
	set, err := rules.Compile("")
	if err != nil {
		t.Fatal(err)
	}
	var states []geo.Location
	for _, tile := range (&Page{Rules: set}).Tiles() {
		if tile.Rule == nil {
			continue
		}
		if _, err := geo.Parse(string(tile.State)); err != nil || slices.Contains(states, tile.State) {
			t.Errorf("%s is repeated or unknown: %v", tile.State, err)
		}
		states = append(states, tile.State)
	}
	if len(states) != 52 {
		t.Errorf("%d tiles, not 50 states, DC and Puerto Rico", len(states))
	}
}
