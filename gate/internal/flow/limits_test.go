package flow

import (
	"net/netip"
	"strconv"
	"testing"
	"time"

	"github.com/caddy-agegate/agegate/gate/internal/attempt"
)

func TestNoTicketOrClientTakesEveryHeldPoll(t *testing.T) {
	const limit = 5
	var h holds
	greedy, honest := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("192.0.2.2")
	taken := 0
	for i := range 20 {
		if h.take(limit, strconv.Itoa(i/10), greedy) {
			taken++
		}
	}
	if taken != 3 || h.byTicket["0"] != holdsPerTicket {
		t.Errorf("one client took %d polls, %d of them for one ticket", taken, h.byTicket["0"])
	}
	if !h.take(limit, "a", honest) || !h.take(limit, "b", honest) || h.take(limit, "c", honest) {
		t.Error("another client must get the rest, and no more")
	}
	h.release("a", honest)
	h.release("b", honest)
	if len(h.byClient) != 1 || len(h.byTicket) != 2 || h.total != taken {
		t.Errorf("after release: %v %v", h.byClient, h.byTicket)
	}
}

func TestThrottleAllowsABurstAndThenTheRate(t *testing.T) {
	limiter, rate := newThrottle(), attempt.Rate{Count: 60, Window: time.Minute}
	allowed := func(at time.Duration) (n int) {
		for n < 1000 && limiter.allow(netip.MustParseAddr("192.0.2.1"), rate, sampleTime.Add(at)) {
			n++
		}
		return n
	}
	if got := [...]int{allowed(0), allowed(0), allowed(5 * time.Second), allowed(time.Hour)}; got != [...]int{60, 0, 5, 60} {
		t.Errorf("allowed %v", got)
	}
}

func TestPacerSlowsOnlyACrowd(t *testing.T) {
	for pages, want := range map[int]time.Duration{100: minPollWait, 14_000: 4 * time.Second, 100_000: maxPollWait} {
		var p pacer
		turns := make([]time.Time, pages)
		for i := range turns {
			turns[i] = time.Unix(1e9, 0)
		}
		var wait time.Duration
		for range 5 {
			for i, now := range turns {
				wait = p.wait(now, time.Second/3500)
				turns[i] = now.Add(wait)
			}
		}
		if (wait - want).Abs() > 100*time.Millisecond {
			t.Errorf("%d pages wait %s, want %s", pages, wait, want)
		}
	}
}
