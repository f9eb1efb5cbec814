package upstream

import (
	"container/list"
	"time"
)

const (
	// A read is held back for a check only this close to when it should ask again.
	nearness = 5 * time.Second

	// A check that has not asked for this long loses its place.
	absence = 2 * time.Minute

	// After this many urgent reads in a row, one goes to the other line.
	urgentRun = 4
)

// A pollLane shares scarce reads among checks without making any of them wait.
// A check that is turned away keeps a place in line, and reads are held back
// for those ahead until they ask again. Visitors who have returned have a line
// of their own, which goes first.
type pollLane struct {
	lane
	urgent, patient list.List // of *waiter, oldest first
	waiters         map[string]*waiter
	run             int // urgent reads since the last patient one
	swept           time.Time
}

type waiter struct {
	asked time.Time
	pace  time.Duration // between its last two asks
	line  *list.List
	place *list.Element

	// Anyone can claim to have returned, and a review can take hours, so each
	// urgent read doubles the time until the next.
	urgentReads int
	nextUrgent  time.Time
}

func (p *pollLane) admit(limit Limit, reference string, returned bool, now time.Time) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.open(limit, now); err != nil {
		return err
	}
	w := p.waiter(reference, now)
	urgent := returned && !now.Before(w.nextUrgent)
	if urgent {
		w.join(&p.urgent)
	} else {
		w.join(&p.patient)
	}
	if !p.isTurn(w, now) || !p.tokens.AllowN(now, 1) {
		return errLimited
	}
	w.leave()
	if urgent {
		w.nextUrgent = now.Add(time.Second << min(w.urgentReads, 8))
		w.urgentReads++
		p.run++
	} else {
		p.run = 0
	}
	return nil
}

func (p *pollLane) isTurn(w *waiter, now time.Time) bool {
	free, burst := int(p.tokens.TokensAt(now)), p.tokens.Burst()
	if free >= burst {
		return true // a full bucket is wasting reads
	}
	owed := 0
	if p.run >= urgentRun {
		owed = ahead(&p.patient, nil, 1, now)
	}
	if w.line == &p.urgent {
		return free > owed+ahead(&p.urgent, w, free, now)
	}
	// A third of the burst is kept for visitors who are about to return.
	spare := free - burst/3 - ahead(&p.urgent, nil, free, now)
	places := max(spare, owed)
	return ahead(&p.patient, w, places, now) < places
}

// ahead counts, up to most, the checks before w that are about to ask.
func ahead(line *list.List, w *waiter, most int, now time.Time) int {
	n := 0
	for e := line.Front(); e != nil && n < most; e = e.Next() {
		other := e.Value.(*waiter)
		if other == w {
			break
		}
		if (now.Sub(other.asked) - other.pace).Abs() <= nearness {
			n++
		}
	}
	return n
}

func (p *pollLane) waiter(reference string, now time.Time) *waiter {
	if now.Sub(p.swept) > nearness {
		p.swept = now
		for key, w := range p.waiters {
			if now.Sub(w.asked) > absence {
				w.leave()
				delete(p.waiters, key)
			}
		}
	}
	w := p.waiters[reference]
	if w == nil {
		if p.waiters == nil {
			p.waiters = map[string]*waiter{}
		}
		w = &waiter{asked: now}
		p.waiters[reference] = w
	}
	w.asked, w.pace = now, now.Sub(w.asked)
	return w
}

func (w *waiter) join(line *list.List) {
	if w.line != line {
		w.leave()
		w.line, w.place = line, line.PushBack(w)
	}
}

func (w *waiter) leave() {
	if w.line != nil {
		w.line.Remove(w.place)
		w.line, w.place = nil, nil
	}
}
