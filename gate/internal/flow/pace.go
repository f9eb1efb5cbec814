package flow

import (
	"runtime"
	"sync"
	"time"
)

const (
	minPollWait = 2 * time.Second
	maxPollWait = 10 * time.Second
)

// pollTurn returns the least time between two polls. It keeps them to about half of
// the cores' time, Caddy's part included, so that Starts and verdicts get through.
func pollTurn(protoMajor int) time.Duration {
	perCore := 1750 // polls a second
	switch protoMajor {
	case 2:
		perCore = 1700
	case 3:
		perCore = 700
	}
	return time.Second / time.Duration(perCore*runtime.GOMAXPROCS(0))
}

// A pacer gives each poll that is not held the next free turn, so that a larger
// crowd waits longer and does not swamp the server.
type pacer struct {
	mu   sync.Mutex
	last time.Time
}

// wait returns the time until a page's next poll, which then takes up a turn.
func (p *pacer) wait(now time.Time, turn time.Duration) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	wait := min(max(p.last.Add(turn).Sub(now), minPollWait), maxPollWait)
	p.last = now.Add(wait)
	return wait.Truncate(100 * time.Millisecond) // few values, as HTTP/2 keeps each that it has sent
}

// nextPoll returns how long this page should wait. Past its allowance a client's polls
// take up no turn, or a flood of them would make every other page wait.
func (v *Visit) nextPoll() time.Duration {
	turn := pollTurn(v.r.HTTP.ProtoMajor)
	if !v.within(v.routes.pollThrottle()) {
		turn = 0
	}
	return v.routes.pacer.wait(v.now, turn)
}
