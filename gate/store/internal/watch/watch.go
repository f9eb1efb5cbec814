// Package watch tells the watchers in one process that a key has changed.
package watch

import "sync"

// A Hub holds watchers by key. It needs no goroutine. The zero Hub is ready.
type Hub struct {
	mu   sync.Mutex
	keys map[string]*watcher
}

// Watchers of one key form a list, so that each costs one small allocation.
type watcher struct {
	wake       chan<- struct{}
	prev, next *watcher
}

// Add registers wake until stop is called, which may happen more than once.
func (h *Hub) Add(key string, wake chan<- struct{}) (stop func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.keys == nil {
		h.keys = map[string]*watcher{}
	}
	w := &watcher{wake: wake, next: h.keys[key]}
	if w.next != nil {
		w.next.prev = w
	}
	h.keys[key] = w
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if w != nil {
			h.remove(key, w)
			w = nil
		}
	}
}

func (h *Hub) remove(key string, w *watcher) {
	if w.next != nil {
		w.next.prev = w.prev
	}
	switch {
	case w.prev != nil:
		w.prev.next = w.next
	case w.next != nil:
		h.keys[key] = w.next
	default:
		delete(h.keys, key)
	}
}

// Wake signals the watchers of a key.
func (h *Hub) Wake(key string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	signal(h.keys[key])
}

// WakeAll signals every watcher.
func (h *Hub) WakeAll() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, w := range h.keys {
		signal(w)
	}
}

func signal(w *watcher) {
	for ; w != nil; w = w.next {
		select {
		case w.wake <- struct{}{}:
		default:
		}
	}
}
