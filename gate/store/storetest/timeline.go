package storetest

import (
	"slices"
	"time"

	"github.com/caddy-agegate/agegate/gate/store"
)

func (s suite) entries(from, until time.Time) (all []store.Entry) {
	s.Helper()
	s.ok(s.store.Range(s.ctx, s.key, from, until, func(e store.Entry) bool {
		all = append(all, e)
		return true
	}))
	return all
}

func (s suite) lists(from, until time.Time, want ...string) {
	s.Helper()
	var got []string
	for _, e := range s.entries(from, until) {
		got = append(got, string(e.Value))
	}
	if !slices.Equal(got, want) {
		s.Fatalf("Range = %q, want %q", got, want)
	}
}

// fill appends 600 equal entries: more than a store should read at once.
func (s suite) fill() {
	s.Helper()
	now := time.Now()
	s.together(30, func() error {
		for range 20 {
			if err := s.store.Append(s.ctx, s.key, now, []byte("same"), long); err != nil {
				return err
			}
		}
		return nil
	})
}

func rangeBounds(s suite) {
	var open time.Time
	s.lists(open, open)
	base := time.Now().Truncate(time.Second)
	at := func(ms int) time.Time { return base.Add(time.Duration(ms) * time.Millisecond) }
	for value, ms := range map[string]int{"a": -1000, "": 0, "c\x00\xff": 1, "future": 60_000} {
		s.ok(s.store.Append(s.ctx, s.key, at(ms).Add(time.Microsecond), []byte(value), long))
	}
	s.lists(open, open, "future", "c\x00\xff", "", "a")
	s.lists(at(0), open, "future", "c\x00\xff", "")
	s.lists(open, at(1), "", "a")
	s.lists(at(0), at(1), "")
	s.lists(at(1), at(0))
	s.lists(time.Unix(-1000, 0), at(0), "a")

	var seen []time.Time
	s.ok(s.store.Range(s.ctx, s.key, open, open, func(e store.Entry) bool {
		seen = append(seen, e.Time)
		return len(seen) < 2
	}))
	if !slices.EqualFunc(seen, []time.Time{at(60_000), at(1)}, time.Time.Equal) {
		s.Fatalf("a range that stops at two gave %v", seen)
	}
}

func equalEntries(s suite) {
	s.fill()
	all, ids := s.entries(time.Time{}, time.Time{}), map[string]bool{}
	for _, e := range all {
		ids[e.ID] = true
	}
	if len(all) != 600 || len(ids) != 600 {
		s.Fatalf("%d entries with %d IDs, want 600", len(all), len(ids))
	}
}

func removal(s suite) {
	s.fill()
	seen := 0
	s.ok(s.store.Range(s.ctx, s.key, time.Time{}, time.Time{}, func(e store.Entry) bool {
		if seen++; seen%8 == 0 {
			s.ok(s.store.Remove(s.ctx, s.key, e))
			s.ok(s.store.Remove(s.ctx, s.key, e))
		}
		return true
	}))
	if left := len(s.entries(time.Time{}, time.Time{})); seen != 600 || left != 525 {
		s.Fatalf("saw %d and left %d, want 600 and 525", seen, left)
	}
}

func retention(s suite) {
	now := time.Now()
	s.ok(s.store.Append(s.ctx, s.key, now.Add(-time.Minute), []byte("kept"), long))
	s.ok(s.store.Append(s.ctx, s.key, now.Add(-2*long), []byte("too old already"), long))
	s.ok(s.store.Append(s.ctx, s.key, now, []byte("brief"), brief))
	time.Sleep(2 * brief)
	s.lists(time.Time{}, time.Time{}, "kept")
}
