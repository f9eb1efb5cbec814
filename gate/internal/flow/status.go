package flow

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/caddy-agegate/agegate/gate/internal/attempt"
	"github.com/caddy-agegate/agegate/gate/internal/jar"
	"github.com/caddy-agegate/agegate/internal/page"
)

// holdTime is how long a poll is held, short of the usual proxy time-outs.
const holdTime = 25 * time.Second

// waitHeader is [statusReply.Wait] in an answer with no body.
const waitHeader = "Age-Gate-Wait"

// statusReply is the answer of the status route.
type statusReply struct {
	State string `json:"state"`

	// Step refines State. Sent back as "seen", it holds the next poll.
	Step string `json:"step"`

	// Message is for the page to show, in the visitor's language.
	Message  string `json:"message,omitempty"`
	Redirect string `json:"redirect,omitempty"`

	// Wait is set if the poll could not be held. It is the time until the next one, in
	// milliseconds, to which the page adds jitter.
	Wait int `json:"wait,omitempty"`

	// Owner is set in the browser that opened the gate page.
	Owner bool `json:"owner"`
}

func serveStatus(v *Visit, _ string) {
	t, ok := openTicket(v.jar.Site(), v.query().Get("t"))
	if !ok {
		v.w.JSON(http.StatusBadRequest, statusReply{State: attempt.Expired.State, Step: attempt.Expired.Step()})
		return
	}
	seen, client, limits := v.query().Get("seen"), attempt.Client(v.r.Addr), v.routes.Attempts.Limits()
	// Nothing more can come of a ticket that ran out unused, or long ago.
	live := seen != attempt.Unused.Step() && v.now.Before(t.Expires.Add(limits.Attempt))
	var hold time.Duration
	if seen != "" && live && v.routes.holds.take(limits.HeldPolls, t.ID, client) {
		defer v.routes.holds.release(t.ID, client)
		hold = holdTime
	}
	s := v.await(&t, seen, hold)
	answer := statusReply{State: s.State, Step: s.Step(), Owner: v.jar.Owns(t.Browser)}
	if seen == answer.Step && hold == 0 {
		answer.Wait = int(v.nextPoll().Milliseconds())
		if answer.Owner && s.Progress != attempt.Passed && v.query().Has("brief") {
			// A crowd's usual answer. With no body, HTTP/2 sends one packet and not two.
			v.w.Header().Set(waitHeader, strconv.Itoa(answer.Wait))
			v.w.Empty(http.StatusNoContent)
			return
		}
	}
	if key := progressText[s.Progress]; key != "" {
		answer.Message = v.view().page(page.Gate).T(key)
	}
	if s.Progress == attempt.Passed && answer.Owner {
		answer.Redirect = cmp.Or(v.collect(s.Attempt, &t), t.ReturnTo, "/")
	}
	v.w.JSON(http.StatusOK, answer)
}

// await is [attempt.Service.Await] for this visitor. The status has no attempt if
// they hold a pass already.
func (v *Visit) await(t *ticket, seen string, hold time.Duration) attempt.Status {
	q := attempt.Query{Ticket: t.Ticket, Site: v.site(), Accepts: v.accepts(t)}
	if browsers := v.jar.Browsers(); slices.Contains(browsers, t.Browser) {
		if v.admitted(&t.Goal) {
			return attempt.Status{Progress: attempt.Passed}
		}
		q.Browsers = browsers
	}
	s, err := v.routes.Attempts.Await(v.ctx(), &q, seen, hold)
	v.now = v.routes.Now()
	if err != nil {
		v.routes.logUnavailable(err)
		return attempt.Status{Progress: attempt.Unavailable}
	}
	return s
}

// accepts returns the test of whether a proof would do for a ticket.
func (v *Visit) accepts(t *ticket) func(*attempt.Attempt) bool {
	return func(a *attempt.Attempt) bool {
		return a.Proof.Time.After(t.After) && v.jar.Accepts(&a.Proof, a.Started, &t.Requirement, v.routes.Now())
	}
}

// collect gives the ticket's owner the pass of an attempt, which may be nil. It returns
// the address of the offer to save a passkey, or "" if none is due.
func (v *Visit) collect(a *attempt.Attempt, t *ticket) (offer string) {
	if a == nil {
		return ""
	}
	v.jar.Keep(jar.For(&a.Proof, &t.Requirement), v.now)
	return v.links().passkeyOffer(a, cmp.Or(t.ReturnTo, "/"))
}
