package pass

import (
	"hash/maphash"
	"strings"
	"sync/atomic"
)

// A cache remembers a fixed number of values. Each key has two slots, and a
// newcomer evicts if both are taken. It is written here because it is read on
// every request, and the usual LRU caches take a lock to read.
type cache[V any] struct {
	seed  maphash.Seed
	slots []atomic.Pointer[cached[V]]
}

type cached[V any] struct {
	hash  uint64
	key   string
	value V
}

// newCache returns a cache whose size is a power of two.
func newCache[V any](size int) *cache[V] {
	return &cache[V]{seed: maphash.MakeSeed(), slots: make([]atomic.Pointer[cached[V]], size)}
}

func (c *cache[V]) slot(hash uint64) *atomic.Pointer[cached[V]] {
	return &c.slots[hash&uint64(len(c.slots)-1)]
}

// get compares hashes first. The seed is secret, so the time taken does not
// tell how much of a guessed key was right.
func (c *cache[V]) get(key string) *V {
	hash := maphash.String(c.seed, key)
	for _, h := range [...]uint64{hash, hash >> 32} {
		if e := c.slot(h).Load(); e != nil && e.hash == hash && e.key == key {
			return &e.value
		}
	}
	return nil
}

func (c *cache[V]) put(key string, value V) *V {
	hash := maphash.String(c.seed, key)
	// The clone lets go of the request header that key is a part of.
	e := &cached[V]{hash, strings.Clone(key), value}
	if !c.slot(hash).CompareAndSwap(nil, e) && !c.slot(hash>>32).CompareAndSwap(nil, e) {
		c.slot(hash).Store(e)
	}
	return &e.value
}
