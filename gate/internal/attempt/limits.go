package attempt

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"strconv"
	"time"

	"go.uber.org/zap"

	"github.com/caddy-agegate/agegate/gate/rules"
)

// A Rate is so many times in a window, which begins at the first of them.
type Rate struct {
	Count  int
	Window time.Duration
}

// Limits bound what visitors can use up. A zero field takes its default.
type Limits struct {
	// Client limits Starts per IPv4 address or IPv6 /64: 120 an hour, since a
	// mobile carrier puts many people behind one address.
	Client Rate

	// Tries limits attempts per browser: 5 an hour.
	Tries Rate

	// CoolDown is how long a browser waits after "too young": 24 hours.
	CoolDown time.Duration

	// Ticket is how long a gate page's QR code is valid: 10 minutes.
	Ticket time.Duration

	// Attempt is how long a visitor has for a check: 30 minutes.
	Attempt time.Duration

	// Attempts limits those in the store at once: 100,000.
	Attempts int

	// HeldPolls limits the polls that the gate holds open: 500. Other waiting
	// pages poll at intervals.
	HeldPolls int

	// Pages limits the pages and QR codes that one node draws for an IPv4 address
	// or IPv6 /64: 1,200 a minute.
	Pages Rate
}

func (l Limits) withDefaults() Limits {
	return Limits{
		Client:    Rate{cmp.Or(l.Client.Count, 120), cmp.Or(l.Client.Window, time.Hour)},
		Tries:     Rate{cmp.Or(l.Tries.Count, 5), cmp.Or(l.Tries.Window, time.Hour)},
		CoolDown:  cmp.Or(l.CoolDown, 24*time.Hour),
		Ticket:    cmp.Or(l.Ticket, 10*time.Minute),
		Attempt:   cmp.Or(l.Attempt, 30*time.Minute),
		Attempts:  cmp.Or(l.Attempts, 100_000),
		HeldPolls: cmp.Or(l.HeldPolls, 500),
		Pages:     Rate{cmp.Or(l.Pages.Count, 1200), cmp.Or(l.Pages.Window, time.Minute)},
	}
}

func (l Limits) validate() error {
	if min(l.Client.Count, l.Tries.Count, l.Pages.Count, l.Attempts, l.HeldPolls) < 1 ||
		min(l.Client.Window, l.Tries.Window, l.Pages.Window, l.CoolDown, l.Ticket, l.Attempt) < time.Second {
		return errors.New("limits: counts must be at least 1, and durations at least 1s")
	}
	if l.Ticket > l.Attempt+collectTime {
		// The ticket would outlive the record that stops it being used twice.
		return errors.New("limits: ticket can be at most 10 minutes longer than attempt")
	}
	return nil
}

// recordLife is the longest that an attempt stays in the store after Start.
func (l Limits) recordLife() time.Duration { return l.Attempt + collectTime }

// A limiter keeps the counters behind the limits and the budget.
type limiter struct {
	cfg     *Config
	records records
}

// A counter is an allowance kept in the store.
type counter struct {
	key   string
	limit int64
	ttl   time.Duration

	// spent is the error when the allowance is used up.
	spent error
}

// take adds n to all of the counters or to none, and returns their new counts.
func (l limiter) take(ctx context.Context, n int64, counters ...counter) ([]int64, error) {
	counts := make([]int64, len(counters))
	for i, c := range counters {
		count, added, err := l.records.Add(ctx, c.key, n, c.limit, c.ttl)
		if err != nil || !added {
			l.giveBack(ctx, n, counters[:i]...)
			return nil, cmp.Or(err, c.spent)
		}
		counts[i] = count
	}
	return counts, nil
}

func (l limiter) giveBack(ctx context.Context, n int64, counters ...counter) {
	for _, c := range counters {
		if _, _, err := l.records.Add(ctx, c.key, -n, c.limit, c.ttl); err != nil {
			l.cfg.Log.Warn("a counter stays too high", zap.Error(err))
		}
	}
}

func (l limiter) count(ctx context.Context, c counter) (int64, error) {
	n, _, err := l.records.Add(ctx, c.key, 0, c.limit, c.ttl)
	return n, err
}

// Client returns the address by which limits know a visitor: an IPv4 address, or
// the first of an IPv6 /64.
func Client(addr netip.Addr) netip.Addr {
	if addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().Addr()
	}
	return addr
}

func (l limiter) clientCounter(addr netip.Addr) counter {
	rate := l.cfg.Limits.Client
	return counter{l.records.key("client", l.cfg.Keys.Tag(Client(addr).AsSlice())), int64(rate.Count), rate.Window, ErrTooMany}
}

func (l limiter) triesCounter(browser string) counter {
	rate := l.cfg.Limits.Tries
	return counter{l.records.key("tries", browser), int64(rate.Count), rate.Window, ErrTooMany}
}

// liveCounter bounds the records in the store. None lives longer than one
// period, so all of them were counted in this period or the last.
func (l limiter) liveCounter(ctx context.Context, now time.Time) (counter, error) {
	period := l.cfg.Limits.recordLife()
	at := func(n int64) counter {
		return counter{l.records.key("live", strconv.FormatInt(n, 10)), int64(l.cfg.Limits.Attempts), 2 * period, ErrFull}
	}
	n := now.UnixNano() / int64(period)
	last, err := l.count(ctx, at(n-1))
	c := at(n)
	c.limit = max(c.limit-last, 0)
	return c, err
}

func (l limiter) coolDownKey(browser string) string { return l.records.key("cooling", browser) }

// coolingAt returns the minimum age that a browser was lately too young for, or 0.
func (l limiter) coolingAt(ctx context.Context, browser string) (int, error) {
	age, _, err := getRecord[int](ctx, l.records, l.coolDownKey(browser))
	return age, err
}

func (l limiter) checkCoolDown(ctx context.Context, browser string, req *rules.Requirement) error {
	age, err := l.coolingAt(ctx, browser)
	if err == nil && age > 0 && askedAge(req) >= age {
		return ErrCoolingDown
	}
	return err
}

// allowance returns the counters that a Start must take from, or why it may not
// go ahead. It only reads, so a refused flood costs the store no writes. The
// counters are the client's, that of records, and perhaps that of tries.
func (l limiter) allowance(ctx context.Context, a *Attempt, addr netip.Addr) ([]counter, error) {
	if err := l.checkCoolDown(ctx, a.Browser, &a.Goal.Requirement); err != nil {
		return nil, err
	}
	live, err := l.liveCounter(ctx, l.cfg.Now())
	if err != nil {
		return nil, err
	}
	counters := []counter{l.clientCounter(addr), live}
	// The document after a face check belongs to the same try.
	if !a.Escalated || a.Stage == Pending {
		counters = append(counters, l.triesCounter(a.Browser))
	}
	for _, c := range counters {
		if n, err := l.count(ctx, c); err != nil || n >= c.limit {
			return nil, cmp.Or(err, c.spent)
		}
	}
	return counters, nil
}
