package pass

import (
	"hash/maphash"
	"sync/atomic"
)

// maxCachedKey fits a pass with the longest provider name.
const maxCachedKey = 159

// A cache remembers a fixed number of values. Each key has two slots, and a
// newcomer evicts if both are taken. It is written here because it is read on
// every request, and the usual LRU caches take a lock to read.
type cache[V any] struct {
	seed  maphash.Seed
	slots []atomic.Pointer[cached[V]]
}

type cached[V any] struct {
	value V
	hash  uint64

	// The key lies in place, since following a pointer to it cost more than all
	// the rest of a lookup.
	size uint8
	key  [maxCachedKey]byte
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
		if e := c.slot(h).Load(); e != nil && e.hash == hash && string(e.key[:e.size]) == key {
			return &e.value
		}
	}
	return nil
}

// put remembers nothing under a key that is too long.
func (c *cache[V]) put(key string, value V) *V {
	e := &cached[V]{value: value, hash: maphash.String(c.seed, key)}
	if len(key) > maxCachedKey {
		return &e.value
	}
	e.size = uint8(copy(e.key[:], key))
	if !c.slot(e.hash).CompareAndSwap(nil, e) && !c.slot(e.hash>>32).CompareAndSwap(nil, e) {
		c.slot(e.hash).Store(e)
	}
	return &e.value
}
