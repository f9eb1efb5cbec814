package flow

import (
	"hash/maphash"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/caddy-agegate/agegate/gate/internal/attempt"
	"github.com/caddy-agegate/agegate/gate/internal/symptom"
	"github.com/caddy-agegate/agegate/internal/page"
)

// A throttle limits each client's rate, in a fixed amount of memory that holds no
// address. Clients whose hashes collide share an allowance.
type throttle struct {
	seed maphash.Seed

	// paidUntil is, for each slot, when its allowance will be whole again.
	paidUntil [1 << 13]atomic.Int64
}

func newThrottle() *throttle { return &throttle{seed: maphash.MakeSeed()} }

// allow takes one from a client's allowance, which refills evenly over the window.
func (t *throttle) allow(client netip.Addr, rate attempt.Rate, now time.Time) bool {
	slot := &t.paidUntil[maphash.Comparable(t.seed, client)%uint64(len(t.paidUntil))]
	for {
		before := slot.Load()
		after := max(before, now.UnixNano()) + int64(rate.Window)/int64(rate.Count)
		if after > now.Add(rate.Window).UnixNano() {
			return false
		}
		if slot.CompareAndSwap(before, after) {
			return true
		}
	}
}

// within reports whether the client keeps to the limit on pages, as t counts.
func (v *Visit) within(t *throttle) bool {
	return !v.r.Addr.IsValid() || t.allow(attempt.Client(v.r.Addr), v.routes.Attempts.Limits().Pages, v.now)
}

// throttled answers a client that has asked for too many pages or QR codes, with a
// page that costs next to nothing and tries again by itself.
func (v *Visit) throttled() bool {
	if v.within(v.routes.pageThrottle()) {
		return false
	}
	v.w.Symptoms.Report(symptom.Throttled)
	h := v.w.Header()
	h.Del("Location")
	h.Set("Retry-After", "10")
	if v.r.Reads() {
		h.Set("Refresh", "10")
	}
	v.w.Send(http.StatusTooManyRequests, "text/html; charset=utf-8", page.Plain(v.view().page(page.TooMany)))
	return true
}
