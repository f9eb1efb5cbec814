package gate

import (
	"cmp"
	"net/http"
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
	"github.com/caddy-agegate/agegate/internal/page"
)

// holdTime is how long a poll is held, short of the usual proxy time-outs.
const holdTime = 25 * time.Second

// A progress is how a ticket stands: a state of the status route, and a detail
// that picks the words for it.
type progress struct{ state, detail string }

var (
	waiting      = progress{"waiting", ""}
	unused       = progress{"expired", "unused"}
	checking     = progress{"pending", ""}
	needDocument = progress{"pending", "document"}
	passed       = progress{"passed", ""}
	tooYoung     = progress{"failed", "too_young"}
	failed       = progress{"failed", ""}
	expired      = progress{"expired", ""}
	unavailable  = progress{"unavailable", ""}
)

// step names the progress in one word, for a page to say what it has seen.
func (p progress) step() string { return cmp.Or(p.detail, p.state) }

// A standing is all that is known of a ticket.
type standing struct {
	progress

	// proof is set if the ticket has passed and its owner has yet to collect.
	proof *pass.Proof

	// pending are the attempts whose providers are worth asking.
	pending []*attempt
}

func (x *Exchange) progressOf(a *attempt, req *rules.Requirement) progress {
	now := x.g.cfg.Now()
	switch {
	case a.Outcome == OutcomePassed || a.Outcome == OutcomeGrace:
		// A proof that would be refused at once would send the browser in circles.
		p := &pass.Pass{Proof: a.Proof, Seen: a.Proof.Time, Session: req.Session}
		if reason, _ := judge(req, []*pass.Pass{p}, now); reason.Action() == rules.Allow && x.g.honours(&a.Proof) {
			return passed
		}
		return expired
	case a.Outcome == OutcomeTooYoung:
		return tooYoung
	case a.Outcome == OutcomeFailed:
		return failed
	case a.Stage == stageEnded, a.Stage != stagePending && now.After(a.Expires):
		return expired
	case a.Trouble >= patience, a.Stage == stageStarting && x.g.abandoned(a, now):
		return unavailable
	case a.Escalated:
		return needDocument
	case a.Stage == stageReady:
		return waiting
	}
	return checking
}

// admitted reports whether the request already carries a pass for req.
func (x *Exchange) admitted(req *rules.Requirement) bool {
	reason, _ := judge(req, x.passes(nil), x.g.cfg.Now())
	return reason.Action() == rules.Allow
}

// stand reads how a ticket stands. For its owner, the browser's other attempts
// count too. watch is told of each key before it is read.
func (x *Exchange) stand(t *ticket, owner bool, watch func(key string)) (standing, error) {
	if owner && x.admitted(&t.Requirement) {
		return standing{progress: passed}, nil
	}
	s := standing{progress: waiting}
	watch(x.g.attemptKey(t.id))
	own, err := x.attempt(t.id)
	if err != nil {
		return s, err
	}
	if own != nil {
		s.progress = x.progressOf(own, &t.Requirement)
		s.note(own)
	}
	if owner && s.progress != passed {
		err = x.standOthers(&s, t, own, watch)
	}
	if s.progress == waiting && x.g.cfg.Now().After(t.expires) {
		s.progress = unused
	}
	return s, err
}

func (x *Exchange) standOthers(s *standing, t *ticket, own *attempt, watch func(key string)) error {
	for _, browser := range x.browsers() {
		watch(x.g.latestKey(browser))
		id, _, err := getRecord[string](x.r.Context(), x.g.cfg.Store, x.g.latestKey(browser))
		if err != nil {
			return err
		}
		if id == "" || id == t.id {
			continue
		}
		watch(x.g.attemptKey(id))
		other, err := x.attempt(id)
		if other == nil {
			if err != nil {
				return err
			}
			continue
		}
		// A later attempt is the phone trying again, or a code scanned just before
		// it was renewed. An earlier one counts only if it passes.
		p := x.progressOf(other, &t.Requirement)
		later := other.Started.After(t.issued) && (own == nil || other.Started.After(own.Started))
		if p == passed || later && len(s.pending) == 0 && (own != nil || p.state == "pending") {
			s.progress = p
		}
		if s.note(other); p == passed {
			break
		}
	}
	return nil
}

func (s *standing) note(a *attempt) {
	if a.Stage == stagePending {
		s.pending = append(s.pending, a)
	}
	if s.progress == passed {
		s.proof = &a.Proof
	}
}

// await returns a ticket's standing once its step differs from seen, or when
// the poll has been held long enough. Meanwhile it has the provider polled.
func (x *Exchange) await(t *ticket, owner bool, seen string) (standing, error) {
	g := x.g
	hold := seen != ""
	if hold {
		hold = g.held.Add(1) <= int64(g.cfg.Limits.HeldPolls)
		defer g.held.Add(-1)
	}
	wake, watched := make(chan struct{}, 1), map[string]func(){}
	defer func() {
		for _, stop := range watched {
			stop()
		}
	}()
	watch := func(key string) {
		if hold && watched[key] == nil {
			watched[key] = g.cfg.Store.Watch(key, wake)
		}
	}

	deadline := g.cfg.Now().Add(holdTime)
	for polled := false; ; polled = !polled {
		s, err := x.stand(t, owner, watch)
		if err != nil || s.progress == passed || seen != "" && s.step() != seen {
			return s, err
		}
		if len(s.pending) > 0 && !polled {
			for _, a := range s.pending {
				x.pollBriefly(a, false, wake)
			}
			continue
		}
		now := g.cfg.Now()
		if !hold || !now.Before(deadline) {
			return s, nil
		}
		wait := min(deadline.Sub(now), g.nextChange(&s, t, now))
		s.pending = nil // thousands may be waiting, and need not keep their records
		select {
		case <-wake:
		case <-time.After(wait):
		case <-g.draining:
			return s, nil
		case <-x.r.Context().Done():
			return s, nil
		}
		polled = true // so that the next round polls
	}
}

// nextChange returns how long a standing can last if nobody writes to the store.
func (g *Gate) nextChange(s *standing, t *ticket, now time.Time) time.Duration {
	const slack = 20 * time.Millisecond // lets the claim or the ticket run out first
	wait := holdTime
	if s.progress == waiting {
		wait = t.expires.Sub(now)
	}
	for _, a := range s.pending {
		if p := g.provider(a.Provider); p != nil {
			wait = min(wait, p.Interval)
		}
	}
	return max(wait, 0) + slack
}

// collect gives the ticket's owner the pass. Collecting again gives the same one.
func (x *Exchange) collect(proof *pass.Proof, req *rules.Requirement) {
	if proof != nil {
		x.setPass(pass.Pass{Proof: *proof, Seen: proof.Time, Session: req.Session})
	}
}

// statusReply is the answer of the status route.
type statusReply struct {
	State string `json:"state"`

	// Step refines State. Sent back as "seen", it holds the next poll.
	Step string `json:"step"`

	// Message is for the page to show, in the visitor's language.
	Message  string `json:"message,omitempty"`
	Redirect string `json:"redirect,omitempty"`

	// Owner is set in the browser that opened the gate page.
	Owner bool `json:"owner"`
}

func (x *Exchange) serveStatus(string) {
	query := x.query()
	t, ok := openTicket(x.site(), query.Get("t"))
	if !ok {
		x.writeJSON(http.StatusBadRequest, statusReply{State: expired.state, Step: expired.step()})
		return
	}
	seen, held := query.Get("seen"), int(x.g.held.Load())
	crowded := seen != "" && held >= crowd && held < x.g.cfg.Limits.HeldPolls
	if !crowded || !x.park(func(parked *Exchange) { parked.answerStatus(&t, seen) }) {
		x.answerStatus(&t, seen)
	}
}

func (x *Exchange) answerStatus(t *ticket, seen string) {
	owner := x.owns(t.browser)
	s, err := x.await(t, owner, seen)
	if err != nil {
		x.logUnavailable(err)
		s = standing{progress: unavailable}
	}
	x.now = x.g.cfg.Now()
	reply := statusReply{State: s.state, Step: s.step(), Owner: owner}
	if key := progressText[s.progress]; key != "" {
		reply.Message = x.newPage(page.Gate).T(key)
	}
	if s.progress == passed && owner {
		x.collect(s.proof, &t.Requirement)
		reply.Redirect = cmp.Or(t.returnTo, "/")
	}
	x.writeJSON(http.StatusOK, reply)
}
