package attempt

import (
	"context"
	"time"

	"github.com/caddy-agegate/agegate/gate/store"
)

// Await returns a ticket's status once its step differs from seen, or after hold
// at the latest. Meanwhile it has the provider polled. With an empty seen it
// polls once and returns.
//
// With seen and no hold, which is a page in a crowd, it leaves the provider's answer
// for the next call: such a page takes a slow reply for an overloaded server.
func (s *Service) Await(ctx context.Context, q *Query, seen string, hold time.Duration) (Status, error) {
	w := watcher{store: s.records, on: hold > 0, wake: make(chan struct{}, 1)}
	defer w.stop()
	changed := func(status *Status) bool { return status.Progress == Passed || seen != "" && status.Step() != seen }

	deadline := s.cfg.Now().Add(hold)
	for {
		status, err := s.status(ctx, q, w.watch)
		stale := false
		if err == nil && !changed(&status) {
			for _, a := range status.pending {
				if seen != "" && hold == 0 {
					s.beginPoll(ctx, a, false)
				} else {
					stale = s.pollBriefly(ctx, a, false, w.wake) || stale
				}
			}
		}
		if stale {
			status, err = s.status(ctx, q, w.watch)
		}
		now := s.cfg.Now()
		if err != nil || changed(&status) || hold == 0 || !now.Before(deadline) {
			return status, err
		}
		select {
		case <-w.wake:
		case <-time.After(s.nextChange(&status, q, now, deadline)):
		case <-s.draining:
			return status, nil
		case <-ctx.Done():
			return status, nil
		}
	}
}

// nextChange returns how long a status can last if nobody writes to the store.
func (s *Service) nextChange(status *Status, q *Query, now, deadline time.Time) time.Duration {
	const slack = 20 * time.Millisecond // lets the claim or the ticket run out first
	wait := deadline.Sub(now)
	if status.Progress == Waiting {
		wait = min(wait, q.Expires.Sub(now))
	}
	for _, a := range status.pending {
		if p := s.Providers.Named(a.Provider); p != nil {
			wait = min(wait, p.Interval)
		}
	}
	return max(wait, 0) + slack
}

// A watcher signals on wake when any of its keys is written.
type watcher struct {
	store store.Store
	on    bool
	wake  chan struct{}
	stops map[string]func()
}

func (w *watcher) watch(key string) {
	if !w.on || w.stops[key] != nil {
		return
	}
	if w.stops == nil {
		w.stops = map[string]func(){}
	}
	w.stops[key] = w.store.Watch(key, w.wake)
}

func (w *watcher) stop() {
	for _, stop := range w.stops {
		stop()
	}
}
