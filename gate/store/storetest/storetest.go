// Package storetest is the conformance suite that every store passes.
package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/caddy-agegate/agegate/gate/store"
)

const (
	long     = time.Hour
	brief    = 50 * time.Millisecond
	patience = 30 * time.Second
)

// Run tests a store. Each call of open returns a new handle, which Run closes.
// Handles may share their data, as long as it starts out empty.
func Run(t *testing.T, open func(t *testing.T) store.Store) {
	for _, test := range []struct {
		name string
		run  func(suite)
	}{
		{"values come back as they were put", values},
		{"swap writes only over what it expects", swap},
		{"concurrent swaps lose no update", concurrentSwaps},
		{"values, counters and claims expire", expiry},
		{"a write renews a value but not a counter", renewal},
		{"each kind has keys of its own", kinds},
		{"counters stay between zero and the limit", counters},
		{"a limit is never overshot", concurrentAdds},
		{"a claim has one winner", claims},
		{"watchers wake until stopped", watchers},
		{"range is newest first and half open", rangeBounds},
		{"equal entries are all kept", equalEntries},
		{"entries can be removed during a range", removal},
		{"each entry is kept for its own time", retention},
		{"a cancelled call writes nothing", cancelled},
		{"calls after close fail", closed},
	} {
		t.Run(test.name, func(t *testing.T) {
			s := open(t)
			defer s.Close()
			test.run(suite{t, s, t.Context(), t.Name()})
		})
	}
}

type suite struct {
	*testing.T
	store store.Store
	ctx   context.Context
	key   string
}

func (s suite) ok(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

// holds checks a value. Nil means absent.
func (s suite) holds(key string, want []byte) {
	s.Helper()
	got, err := s.store.Get(s.ctx, key)
	if want == nil && !errors.Is(err, store.ErrNotFound) || want != nil && (err != nil || got == nil || !bytes.Equal(got, want)) {
		s.Fatalf("Get = %.40q, %v; want %.40q", got, err, want)
	}
}

func (s suite) add(delta, limit int64, ttl time.Duration, want int64, wantAdded bool) {
	s.Helper()
	got, added, err := s.store.Add(s.ctx, s.key, delta, limit, ttl)
	if err != nil || got != want || added != wantAdded {
		s.Fatalf("Add(%d, limit %d) = %d, %t, %v; want %d, %t", delta, limit, got, added, err, want, wantAdded)
	}
}

func (s suite) claim(ttl time.Duration, want bool) {
	s.Helper()
	if got, err := s.store.Claim(s.ctx, s.key, ttl); err != nil || got != want {
		s.Fatalf("Claim = %t, %v; want %t", got, err, want)
	}
}

// together runs fn n times at once.
func (s suite) together(n int, fn func() error) {
	s.Helper()
	errs := make([]error, n)
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() { errs[i] = fn() })
	}
	wg.Wait()
	s.ok(errors.Join(errs...))
}

func values(s suite) {
	for _, key := range []string{s.key, "", "a{b}\x00\xff *\r\n"} {
		s.holds(key, nil)
		for _, value := range [][]byte{[]byte("one"), {}, {0, 0xff, '\n'}, bytes.Repeat([]byte("large"), 30_000), nil, nil} {
			s.ok(s.store.Put(s.ctx, key, value, long))
			s.holds(key, value)
		}
	}
	value := []byte("mine")
	s.ok(s.store.Put(s.ctx, s.key, value, long))
	got, err := s.store.Get(s.ctx, s.key)
	s.ok(err)
	clear(value)
	clear(got)
	s.holds(s.key, []byte("mine"))
	s.ok(s.store.Put(s.ctx, s.key, value, -time.Second))
	s.holds(s.key, nil)
}

func swap(s suite) {
	a, b, empty := []byte("a"), []byte("b"), []byte{}
	var held []byte
	for i, step := range []struct {
		old, value []byte
		want       bool
	}{
		{a, b, false}, {empty, b, false}, {nil, nil, true}, {nil, a, true}, {nil, b, false}, {b, b, false},
		{a, empty, true}, {nil, a, false}, {empty, b, true}, {a, nil, false}, {b, nil, true},
	} {
		if got, err := s.store.Swap(s.ctx, s.key, step.old, step.value, long); err != nil || got != step.want {
			s.Fatalf("step %d: Swap = %t, %v; want %t", i, got, err, step.want)
		}
		if step.want {
			held = step.value
		}
		s.holds(s.key, held)
	}
}

func concurrentSwaps(s suite) {
	const writers = 24
	s.together(writers, func() error {
		for {
			old, err := s.store.Get(s.ctx, s.key)
			if err != nil && !errors.Is(err, store.ErrNotFound) {
				return err
			}
			if done, err := s.store.Swap(s.ctx, s.key, old, append(bytes.Clone(old), 'x'), long); done || err != nil {
				return err
			}
		}
	})
	s.holds(s.key, bytes.Repeat([]byte("x"), writers))
}

func expiry(s suite) {
	s.ok(s.store.Put(s.ctx, s.key, []byte("v"), brief))
	s.add(5, 5, brief, 5, true)
	s.claim(brief, true)
	time.Sleep(2 * brief)
	s.holds(s.key, nil)
	s.add(1, 5, long, 1, true)
	s.claim(long, true)
	if done, err := s.store.Swap(s.ctx, s.key, nil, []byte("w"), brief); !done || err != nil {
		s.Fatalf("Swap over an expired value = %t, %v", done, err)
	}
	time.Sleep(2 * brief)
	s.holds(s.key, nil)
}

func renewal(s suite) {
	s.ok(s.store.Put(s.ctx, s.key, []byte("v"), brief))
	s.ok(s.store.Put(s.ctx, s.key, []byte("w"), long))
	s.add(1, 5, long, 1, true)
	s.add(1, 5, brief, 2, true)
	s.add(-2, 5, brief, 0, true)
	s.add(1, 5, brief, 1, true)
	time.Sleep(2 * brief)
	s.holds(s.key, []byte("w"))
	s.add(0, 0, long, 1, true)
}

func kinds(s suite) {
	s.ok(s.store.Put(s.ctx, s.key, []byte("7"), long))
	s.add(1, 5, long, 1, true)
	s.claim(long, true)
	s.ok(s.store.Append(s.ctx, s.key, time.Now(), []byte("e"), long))
	s.ok(s.store.Append(s.ctx, s.key+"x", time.Now(), []byte("other"), long))
	s.holds(s.key, []byte("7"))
	s.ok(s.store.Put(s.ctx, s.key, nil, 0))
	s.add(0, 0, long, 1, true)
	s.claim(long, false)
	s.lists(time.Time{}, time.Time{}, "e")
}

func counters(s suite) {
	// None of these creates the counter, or it would expire below.
	s.add(0, 0, brief, 0, true)
	s.add(-1, 5, brief, 0, true)
	s.add(6, 5, brief, 0, false)
	s.add(3, 5, long, 3, true)
	time.Sleep(2 * brief)
	s.add(3, 5, long, 3, false)
	s.add(2, 5, long, 5, true)
	s.add(-1, 0, long, 4, true)
	s.add(1, 2, long, 4, false)
	s.add(math.MinInt64, 5, long, 0, true)
	s.add(1e15, math.MaxInt64, long, 1e15, true)
	s.add(1, math.MaxInt64, long, 1e15+1, true)
	s.add(math.MaxInt64, math.MaxInt64, long, 1e15+1, false)
}

func concurrentAdds(s suite) {
	const limit = 100
	var granted atomic.Int64
	s.together(40, func() error {
		for range 5 {
			count, added, err := s.store.Add(s.ctx, s.key, 3, limit, long)
			if err != nil {
				return err
			}
			if count > limit {
				return fmt.Errorf("the count reached %d", count)
			}
			if added {
				granted.Add(3)
			}
		}
		return nil
	})
	if granted.Load() != 99 {
		s.Fatalf("granted %d, want 99", granted.Load())
	}
	s.add(0, 0, long, 99, true)
}

func claims(s suite) {
	var winners atomic.Int64
	s.together(40, func() error {
		won, err := s.store.Claim(s.ctx, s.key, long)
		if won {
			winners.Add(1)
		}
		return err
	})
	if winners.Load() != 1 {
		s.Fatalf("%d winners", winners.Load())
	}
}

func watchers(s suite) {
	defer s.store.Watch(s.key, make(chan struct{}))() // never read, and must hold nobody up
	var wakes [3]chan struct{}
	var stops [3]func()
	for i := range wakes {
		wakes[i] = make(chan struct{}, 1)
		stops[i] = s.store.Watch(s.key, wakes[i])
		defer stops[i]()
	}
	stops[1]()
	select {
	case <-wakes[1]: // a spurious signal from before the stop
	default:
	}
	woken := func(err error) {
		s.Helper()
		s.ok(err)
		for _, i := range []int{0, 2} {
			select {
			case <-wakes[i]:
			case <-time.After(patience):
				s.Fatalf("watcher %d did not wake", i)
			}
		}
	}
	for i := range 3 {
		value := []byte(strconv.Itoa(i))
		woken(s.store.Put(s.ctx, s.key, value, long))
		_, err := s.store.Swap(s.ctx, s.key, value, []byte("next"), long)
		woken(err)
		woken(s.store.Put(s.ctx, s.key, nil, 0))
	}
	if len(wakes[1]) > 0 {
		s.Fatal("a stopped watcher woke")
	}
}

// allFail checks that every call is an error, and none says "not found".
func (s suite) allFail(ctx context.Context) {
	s.Helper()
	_, get := s.store.Get(ctx, s.key)
	_, swap := s.store.Swap(ctx, s.key, nil, []byte("v"), long)
	_, _, add := s.store.Add(ctx, s.key, 1, 1, long)
	_, claim := s.store.Claim(ctx, s.key, long)
	for name, err := range map[string]error{
		"Get": get, "Swap": swap, "Add": add, "Claim": claim,
		"Put":    s.store.Put(ctx, s.key, []byte("v"), long),
		"Append": s.store.Append(ctx, s.key, time.Now(), []byte("v"), long),
		"Range":  s.store.Range(ctx, s.key, time.Time{}, time.Time{}, func(store.Entry) bool { return true }),
		"Remove": s.store.Remove(ctx, s.key, store.Entry{}),
	} {
		if err == nil || errors.Is(err, store.ErrNotFound) {
			s.Errorf("%s = %v, want a failure", name, err)
		}
	}
}

func cancelled(s suite) {
	ctx, cancel := context.WithCancel(s.ctx)
	cancel()
	s.allFail(ctx)
	s.holds(s.key, nil)
	s.add(0, 0, long, 0, true)
	s.claim(long, true)
	s.lists(time.Time{}, time.Time{})
}

func closed(s suite) {
	s.ok(s.store.Put(s.ctx, s.key, []byte("v"), long))
	stop := s.store.Watch(s.key, make(chan struct{}, 1))
	s.ok(s.store.Close())
	s.allFail(s.ctx)
	stop()
	s.store.Watch(s.key, make(chan struct{}, 1))()
}
