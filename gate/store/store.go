// Package store keeps what the gate must remember between requests: attempts,
// counters and the history. Admitting a pass never touches it.
package store

import (
	"context"
	"errors"
	"time"
)

// ErrNotFound means that a key is absent or has expired.
var ErrNotFound = errors.New("store: not found")

// A Store is safe for concurrent use. Each method is atomic, and a write that
// returned without error survives the process being killed. Values, counters,
// claims and timelines each have keys of their own. Any error but ErrNotFound
// means that the store is out of order; it recovers by itself if it can.
type Store interface {
	// Get returns a value, or ErrNotFound. It never writes.
	Get(ctx context.Context, key string) ([]byte, error)

	// Put sets a value for ttl, whatever was there. A nil value deletes.
	Put(ctx context.Context, key string, value []byte, ttl time.Duration) error

	// Swap is Put on condition that the key holds old, or is absent if old is
	// nil. It reports whether it wrote.
	Swap(ctx context.Context, key string, old, value []byte, ttl time.Duration) (bool, error)

	// Watch signals on wake, without blocking, after each Put or Swap of the
	// key by any process, until stop is called. It does no I/O. Signals can be
	// spurious, and none is lost for good: after an outage all watchers wake.
	Watch(key string, wake chan<- struct{}) (stop func())

	// Add adds delta to a counter, unless delta is positive and the sum would
	// exceed limit. It returns the count afterwards, and whether it added. A
	// counter starts at 0, never drops below it, and expires ttl after it was
	// created. A delta of 0 only reads.
	Add(ctx context.Context, key string, delta, limit int64, ttl time.Duration) (count int64, added bool, err error)

	// Claim reports whether the caller is the first to claim the key; nobody
	// else is until ttl has passed. Claims are cheap, and a restart may lose them.
	Claim(ctx context.Context, key string, ttl time.Duration) (bool, error)

	// Append adds an entry to a timeline, to be dropped once its time is more
	// than keep in the past. Equal entries are all kept.
	Append(ctx context.Context, timeline string, at time.Time, value []byte, keep time.Duration) error

	// Range calls fn for each entry from from up to but excluding until, newest
	// first, until fn returns false. A zero time is no bound. It holds few
	// entries in memory at once, and fn may use the store.
	Range(ctx context.Context, timeline string, from, until time.Time, fn func(Entry) bool) error

	// Remove drops an entry that Range gave. It is no error if it is gone.
	Remove(ctx context.Context, timeline string, e Entry) error

	// Close releases the store. Later calls fail and do not panic.
	Close() error
}

// An Entry is one item of a timeline.
type Entry struct {
	// ID tells the entry from others. Only the store understands it.
	ID string

	// Time is kept to the millisecond.
	Time time.Time

	Value []byte
}
