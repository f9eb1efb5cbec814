package upstream

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"
)

var didit = Limit{100, time.Minute}

// A visitor's check is polled once per interval. From returns on, if that is
// set, it counts as returned, and one more read ends it unless it lingers.
type visitor struct {
	returns time.Duration
	lingers bool
	leaves  time.Duration
	reads   []time.Duration
	done    time.Duration
}

// simulate returns the times of all reads, in order.
func simulate(visitors []visitor, interval, length time.Duration) []time.Duration {
	const step = 10 * time.Millisecond
	random := rand.New(rand.NewPCG(1, 2))
	next := make([]time.Duration, len(visitors))
	for i := range next {
		next[i] = time.Duration(random.Int64N(int64(interval)))
	}
	var lane pollLane
	var all []time.Duration
	start := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	for now := time.Duration(0); now < length; now += step {
		for i := range visitors {
			v := &visitors[i]
			if v.done > 0 || v.leaves > 0 && now > v.leaves || now < next[i] && (now != v.returns || now == 0) {
				continue
			}
			next[i] = now + interval
			returned := v.returns > 0 && now >= v.returns
			if lane.admit(didit, strconv.Itoa(i), returned, start.Add(now)) == nil {
				v.reads, all = append(v.reads, now), append(all, now)
				if returned && !v.lingers {
					v.done = now
				}
			}
		}
	}
	return all
}

func busiestMinute(reads []time.Duration) int {
	most := 0
	for i, at := range reads {
		end, _ := slices.BinarySearch(reads, at+time.Minute+1)
		most = max(most, end-i)
	}
	return most
}

func longestGap(visitors []visitor, length time.Duration) time.Duration {
	var longest time.Duration
	for _, v := range visitors {
		var last time.Duration
		for _, at := range append(v.reads, length) {
			longest, last = max(longest, at-last), at
		}
	}
	return longest
}

func TestHundredReadsAMinuteServeTwoHundredVisitors(t *testing.T) {
	const length = 15 * time.Minute
	// Two hundred wait throughout, and another returns every two seconds.
	visitors := make([]visitor, 200, 600)
	for i := range 400 {
		visitors = append(visitors, visitor{returns: time.Duration(i+1) * 2 * time.Second})
	}
	// Those who return were waiting too, so up to 600 are in line.
	reads := simulate(visitors, 3*time.Second, length)
	var slowest time.Duration
	for _, v := range visitors[200:] {
		if v.done == 0 {
			t.Fatalf("the visitor who returned at %v was never served", v.returns)
		}
		slowest = max(slowest, v.done-v.returns)
	}
	t.Logf("busiest minute %d, slowest return %v", busiestMinute(reads), slowest)
	if busiestMinute(reads) > 100 || slowest > 0 {
		t.Error("want at most 100 reads a minute, and every return served at once")
	}
}

func TestWaitingVisitorsTakeTurns(t *testing.T) {
	const length = 15 * time.Minute
	for interval, most := range map[time.Duration]time.Duration{
		time.Second: 150 * time.Second, 3 * time.Second: 150 * time.Second, 30 * time.Second: 5 * time.Minute,
	} {
		visitors := make([]visitor, 200)
		reads := simulate(visitors, interval, length)
		gap := longestGap(visitors, length)
		t.Logf("every %v: %d reads, longest gap %v", interval, len(reads), gap)
		if busiestMinute(reads) > 100 || gap > most {
			t.Errorf("every %v: want at most 100 reads a minute and gaps up to %v", interval, most)
		}
	}
}

func TestEveryoneReturningAtOnceIsServedInTurn(t *testing.T) {
	visitors := make([]visitor, 200)
	for i := range visitors {
		visitors[i].returns = time.Minute
	}
	reads := simulate(visitors, 3*time.Second, time.Minute+150*time.Second)
	if left := slices.IndexFunc(visitors, func(v visitor) bool { return v.done == 0 }); left >= 0 || busiestMinute(reads) > 100 {
		t.Errorf("visitor %d is unserved; the busiest minute had %d reads", left, busiestMinute(reads))
	}
}

func TestChecksStuckAfterReturnStarveNobody(t *testing.T) {
	const length = 15 * time.Minute
	visitors := make([]visitor, 201)
	for i := range 50 {
		visitors[i] = visitor{returns: time.Second, lingers: true}
	}
	late := &visitors[200]
	late.returns = 12 * time.Minute
	simulate(visitors, 3*time.Second, length)
	gap := longestGap(visitors[:200], length)
	t.Logf("longest gap %v, a new return waited %v", gap, late.done-late.returns)
	if gap > 7*time.Minute || late.done == 0 || late.done-late.returns > 10*time.Second {
		t.Error("want gaps up to seven minutes, and a new return served in ten seconds")
	}
}

func TestVisitorsWhoLeaveDoNotHoldTheLine(t *testing.T) {
	visitors := make([]visitor, 200)
	for i := range 199 {
		visitors[i].leaves = 10 * time.Second
	}
	simulate(visitors, 3*time.Second, time.Minute)
	if n := len(visitors[199].reads); n < 12 {
		t.Errorf("the one who stayed got %d reads", n)
	}
}

func TestAbsentChecksAreForgotten(t *testing.T) {
	var lane pollLane
	now := time.Now()
	for i := range 1000 {
		_ = lane.admit(didit, strconv.Itoa(i), i%2 == 0, now)
	}
	err := lane.admit(didit, "later", false, now.Add(absence+time.Second))
	if err != nil || len(lane.waiters) != 1 || lane.urgent.Len()+lane.patient.Len() != 0 {
		t.Errorf("%v; %d are remembered", err, len(lane.waiters))
	}
}

func BenchmarkAdmitWithTenThousandWaiting(b *testing.B) {
	references := make([]string, 10_000)
	for i := range references {
		references[i] = strconv.Itoa(i)
	}
	var lane pollLane
	now := time.Now()
	for i := 0; b.Loop(); i++ {
		now = now.Add(300 * time.Microsecond)
		_ = lane.admit(Limit{300, time.Second}, references[i%len(references)], false, now)
	}
}
