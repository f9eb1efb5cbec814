package local

import (
	"bytes"
	"context"
	"encoding/binary"
	"math"
	"time"

	"github.com/caddy-agegate/agegate/gate/store"
)

// rangeChunk is how many entries Range looks at in one transaction.
const rangeChunk = 256

// An entry's key is its timeline's prefix, its time, and a serial number.
func timelinePrefix(timeline string) []byte {
	return append(binary.AppendUvarint([]byte{kindEntry}, uint64(len(timeline))), timeline...)
}

// timeKey flips the sign bit so that times before 1970 sort first.
func timeKey(timeline string, millis int64) []byte {
	return binary.BigEndian.AppendUint64(timelinePrefix(timeline), uint64(millis^math.MinInt64))
}

// Append implements [store.Store].
func (s *Store) Append(ctx context.Context, timeline string, at time.Time, value []byte, keep time.Duration) error {
	key := append(timeKey(timeline, at.UnixMilli()), make([]byte, 8)...)
	if value == nil {
		value = []byte{}
	}
	return s.write(ctx, key, func(t *txn) error {
		serial, err := t.records.NextSequence()
		if err != nil {
			return err
		}
		binary.BigEndian.PutUint64(key[len(key)-8:], serial)
		return t.set(key, record{value, at.UnixMilli() + keep.Milliseconds()})
	})
}

// Range implements [store.Store].
func (s *Store) Range(ctx context.Context, timeline string, from, until time.Time, fn func(store.Entry) bool) error {
	low, high := timeKey(timeline, math.MinInt64), timeKey(timeline, math.MaxInt64)
	if !from.IsZero() {
		low = timeKey(timeline, from.UnixMilli())
	}
	if !until.IsZero() {
		high = timeKey(timeline, until.UnixMilli())
	}
	for high != nil {
		var entries []store.Entry
		var next []byte
		err := s.read(ctx, func(t *txn) (err error) {
			entries, next, err = t.entries(low, high)
			return err
		})
		if err != nil {
			return err
		}
		for _, e := range entries {
			if !fn(e) {
				return nil
			}
		}
		high = next
	}
	return nil
}

// entries walks down from below high to low. It returns where to go on from,
// or nil at the end.
func (t *txn) entries(low, high []byte) (entries []store.Entry, next []byte, err error) {
	if t.records == nil {
		return nil, nil, nil
	}
	c := t.records.Cursor()
	var key, data []byte
	if above, _ := c.Seek(high); above == nil {
		key, data = c.Last()
	} else {
		key, data = c.Prev()
	}
	for seen := 1; bytes.Compare(key, low) >= 0; seen++ {
		r, err := decode(key, data)
		if err != nil {
			return nil, nil, err
		}
		if r.expires > t.now {
			id := key[len(low)-timeSize:]
			millis := int64(binary.BigEndian.Uint64(id)) ^ math.MinInt64
			entries = append(entries, store.Entry{ID: string(id), Time: time.UnixMilli(millis), Value: bytes.Clone(r.value)})
		}
		if seen == rangeChunk {
			return entries, bytes.Clone(key), nil
		}
		key, data = c.Prev()
	}
	return entries, nil, nil
}

// Remove implements [store.Store].
func (s *Store) Remove(ctx context.Context, timeline string, e store.Entry) error {
	key := append(timelinePrefix(timeline), e.ID...)
	return s.write(ctx, key, func(t *txn) error { return t.set(key, record{}) })
}
