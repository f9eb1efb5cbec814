package dashboard

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/caddy-agegate/agegate/gate/geo"
)

// A Period is a stretch of time that ends now.
type Period struct {
	Key, Name string

	spans  int
	length time.Duration
}

var periods = []Period{
	{"24h", "24 hours", mostHours, time.Hour},
	{"7d", "7 days", 7, day},
	{"30d", "30 days", 30, day},
	{"90d", "90 days", mostDays, day},
}

// A Funnel is the checks of a period, narrowed to a query's location and provider.
type Funnel struct {
	Period Period
	Total  Counts

	// Times are oldest first, and the others busiest first.
	Times, Locations, Providers []Row

	// From is set if the history before it has not been read yet.
	From time.Time
}

// A Row is the counts of one time, location or provider.
type Row struct {
	// Key narrows a query to the row. It may be empty.
	Key, Name string
	Counts
}

// unknownKey is how a query names the visitors whose location is not known.
const unknownKey = "unknown"

// Funnel adds up the checks that a query asks for. With an error, it has those
// that were read before it.
func (l *Ledger) Funnel(ctx context.Context, q Query, now time.Time) (Funnel, error) {
	f := Funnel{Period: q.period()}
	spans := make([]span, f.Period.spans)
	for i := range spans {
		spans[i] = spanAt(now.Add(-time.Duration(i)*f.Period.length), f.Period.length)
	}
	sums, err := l.read(ctx, spans, now)
	if len(sums) < len(spans) {
		f.From = spans[len(sums)].end()
	}

	locations, providers := map[string]Counts{}, map[string]Counts{}
	addTo := func(sums map[string]Counts, key string, c Counts) {
		c.add(sums[key])
		sums[key] = c
	}
	layout := map[time.Duration]string{time.Hour: "15:04", day: "2 Jan"}[f.Period.length]
	for i, s := range slices.Backward(spans) {
		row := Row{Name: s.start.Format(layout)}
		var tables []table
		if i < len(sums) {
			tables = slices.Concat(sums[i], []table{l.Shown.read(l.Name, s)})
		}
		for _, t := range tables {
			for c, counts := range t {
				if !q.admits(c) {
					continue
				}
				row.add(counts)
				addTo(locations, cmp.Or(string(c.location), unknownKey), counts)
				if c.provider != "" {
					addTo(providers, c.provider, counts)
				}
			}
		}
		f.Total.add(row.Counts)
		f.Times = append(f.Times, row)
	}
	f.Locations, f.Providers = ranked(locations, placeName), ranked(providers, func(name string) string { return name })
	return f, err
}

func (q Query) admits(c cell) bool {
	return (q.Provider == "" || q.Provider == c.provider) &&
		(q.Location == "" || q.Location == cmp.Or(string(c.location), unknownKey) || q.Location == string(c.location.Country()))
}

func ranked(sums map[string]Counts, name func(string) string) []Row {
	var rows []Row
	for key, counts := range sums {
		rows = append(rows, Row{key, name(key), counts})
	}
	slices.SortFunc(rows, func(a, b Row) int {
		return cmp.Or(b.Started-a.Started, b.Shown-a.Shown, cmp.Compare(a.Key, b.Key))
	})
	return rows
}

// placeName names a location's code as a person would.
func placeName(code string) string {
	switch l := geo.Location(code); {
	case code == "" || code == unknownKey:
		return "Unknown"
	case code == "*":
		return "Everywhere else"
	case l == elsewhere:
		return "Other"
	case l.Subdivision() != "" && l.Name() != code:
		return l.Name() + ", " + string(l.Country())
	default:
		return l.Name()
	}
}
