package dashboard

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/caddy-agegate/agegate/gate"
	"github.com/caddy-agegate/agegate/gate/geo"
)

const (
	day = 24 * time.Hour

	// The longest periods that the page shows by the hour and by the day.
	mostHours, mostDays = 24, 90

	// lateness allows for a node whose clock is behind, or whose write was slow.
	lateness = 5 * time.Minute
)

// Counts are the steps of checks, added up.
type Counts struct {
	Shown, Started, Passed, TooYoung, Escalated, Failed, Expired, Grace, Vouched, Credits int
}

func (c *Counts) add(o Counts) {
	c.Shown += o.Shown
	c.Started += o.Started
	c.Passed += o.Passed
	c.TooYoung += o.TooYoung
	c.Escalated += o.Escalated
	c.Failed += o.Failed
	c.Expired += o.Expired
	c.Grace += o.Grace
	c.Vouched += o.Vouched
	c.Credits += o.Credits
}

func (c *Counts) count(r gate.Record) {
	c.Credits += r.Credits
	switch r.Outcome {
	case gate.OutcomeStarted:
		c.Started++
	case gate.OutcomePassed:
		c.Passed++
	case gate.OutcomeTooYoung:
		c.TooYoung++
	case gate.OutcomeEscalated:
		c.Escalated++
	case gate.OutcomeFailed:
		c.Failed++
	case gate.OutcomeExpired:
		c.Expired++
	case gate.OutcomeGrace:
		c.Grace++
	case gate.OutcomeVouched:
		c.Vouched++
	}
}

// Unfinished is the checks that expired, were left or are still under way.
func (c Counts) Unfinished() int {
	return max(c.Started-c.Passed-c.TooYoung-c.Escalated-c.Failed, c.Expired)
}

type cell struct {
	location geo.Location
	provider string
}

type table map[cell]Counts

// A span is one hour or one day, by UTC.
type span struct {
	start  time.Time
	length time.Duration
}

func spanAt(t time.Time, length time.Duration) span { return span{t.UTC().Truncate(length), length} }

func (s span) end() time.Time { return s.start.Add(s.length) }

func (s span) outOfView(now time.Time) bool {
	if s.length == day {
		return now.Sub(s.end()) > mostDays*day
	}
	return now.Sub(s.end()) > mostHours*time.Hour
}

// A Ledger adds up the history of the gates of one name. The past does not
// change, so it reads each hour and day once and keeps the sums.
type Ledger struct {
	Name      string
	History   func(ctx context.Context, from, until time.Time, fn func(gate.Record) bool) error
	Retention time.Duration
	Shown     *Tally

	// Patience is how long one page may spend on parts that were not read before.
	Patience time.Duration

	// mu also makes pages take turns, so that each gains from the one before.
	mu     sync.Mutex
	closed map[span]table
}

// read returns the sums of the spans, which are newest first. It returns fewer
// if it runs out of patience or meets an error; the next call gets further.
func (l *Ledger) read(ctx context.Context, spans []span, now time.Time) ([][]table, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed == nil {
		l.closed = map[span]table{}
	}
	// A span that reaches beyond the retention is losing records.
	lasting := func(s span) bool { return now.Sub(s.start) < l.Retention && !s.outOfView(now) }
	maps.DeleteFunc(l.closed, func(s span, _ table) bool { return !lasting(s) })

	var sums [][]table
	began, progress := time.Now(), false
	for _, whole := range spans {
		var sum []table
		for _, s := range whole.parts(now) {
			t, known := l.closed[s]
			if !known && now.Sub(s.end()) < l.Retention {
				if progress && time.Since(began) >= l.Patience {
					return sums, nil
				}
				var err error
				if t, err = l.scan(ctx, s); err != nil {
					return sums, err
				}
				if now.Sub(s.end()) > lateness && lasting(s) {
					l.closed[s], progress = t, true
				}
			}
			sum = append(sum, t)
		}
		sums = append(sums, sum)
	}
	return sums, nil
}

// parts splits today into its hours, of which all but the last are over.
func (s span) parts(now time.Time) []span {
	if s.length != day || !now.Before(s.end()) {
		return []span{s}
	}
	var hours []span
	for t := now; !t.Before(s.start); t = t.Add(-time.Hour) {
		hours = append(hours, spanAt(t, time.Hour))
	}
	return hours
}

func (l *Ledger) scan(ctx context.Context, s span) (table, error) {
	t := table{}
	return t, l.History(ctx, s.start, s.end(), func(r gate.Record) bool {
		key := cell{r.Location, r.Provider}
		counts := t[key]
		counts.count(r)
		t[key] = counts
		return true
	})
}

// Recent returns the latest records, newest first.
func (l *Ledger) Recent(ctx context.Context, n int) (records []gate.Record, err error) {
	err = l.History(ctx, time.Time{}, time.Time{}, func(r gate.Record) bool {
		records = append(records, r)
		return len(records) < n
	})
	return records, err
}
