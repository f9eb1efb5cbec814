package gate

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/store"
	"github.com/caddy-agegate/agegate/gate/store/local"
)

// moves is the diagram above [stage], with the steps that change other fields.
var moves = map[stage][]stage{
	"":            {stageStarting},
	stageReady:    {stageStarting},
	stageStarting: {stagePending, stageReady},
	stagePending:  {stagePending, stageReady, stageEnded},
}

// A referee is a store that checks every write of an attempt against moves.
type referee struct {
	store.Store
	t *testing.T
}

func (r referee) Swap(ctx context.Context, key string, old, value []byte, ttl time.Duration) (bool, error) {
	saved, err := r.Store.Swap(ctx, key, old, value, ttl)
	if saved {
		from, _ := decodeRecord[attempt](old)
		to := must(decodeRecord[attempt](value))
		if !slices.Contains(moves[from.Stage], to.Stage) || from.Escalated && !to.Escalated {
			r.t.Errorf("an attempt went from %+v to %+v", from, to)
		}
	}
	return saved, err
}

// A story is what the vendor says of each session, and what must come of it
// however the requests interleave.
type story struct {
	results []provider.Status
	end     progress
	history []Outcome
	credits int64
}

var stories = []story{
	{[]provider.Status{provider.Complete}, passed, []Outcome{OutcomePassed, OutcomeStarted}, 1},
	{[]provider.Status{provider.TooYoung}, tooYoung, []Outcome{OutcomeStarted, OutcomeTooYoung}, 1},
	{[]provider.Status{provider.Failed}, failed, []Outcome{OutcomeFailed, OutcomeStarted}, 1},
	{[]provider.Status{provider.Expired}, expired, []Outcome{OutcomeExpired, OutcomeStarted}, 1},
	{[]provider.Status{provider.Inconclusive, provider.Complete}, passed, []Outcome{OutcomeEscalated, OutcomePassed, OutcomeStarted, OutcomeStarted}, 3},
	{[]provider.Status{provider.Inconclusive, provider.Inconclusive}, failed, []Outcome{OutcomeEscalated, OutcomeFailed, OutcomeStarted, OutcomeStarted}, 3},
}

func TestAttemptEndsTheSameHoweverRequestsInterleave(t *testing.T) {
	for seed := range 5 * len(stories) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			tell(t, stories[seed%len(stories)], rand.New(rand.NewPCG(uint64(seed), 0)))
		})
	}
}

func tell(t *testing.T, s story, random *rand.Rand) {
	r := newRig(t, Config{
		Store:  referee{local.New(filepath.Join(t.TempDir(), "store.db"), nil), t},
		Limits: Limits{Client: Rate{Count: 1000}},
	})
	desktop, phone := r.browser(), r.browser()
	page := desktop.open("/")
	own, scanned := ticketOn(page), ticketOn(phone.open(find(page, `id="phone-link"[^>]* href="([^"]*)"`)))
	opened, _ := openTicket(testKeys.Site("example.com"), own)
	id := opened.id
	requests := []func(){
		func() { desktop.start(own) },
		func() { phone.start(scanned) },
		func() { desktop.status(own) },
		func() { phone.status(scanned) },
		func() { desktop.get(DefaultPath + "/return/" + id) },
		func() { phone.get(DefaultPath + "/return/" + id) },
		func() {
			for _, c := range r.vendor.sessions() {
				r.browser().do(http.MethodPost, DefaultPath+"/webhook/vendor", c.Reference)
			}
		},
	}

	finished := 0
	for round, calm := 0, 0; calm < 3; round++ {
		if round == 2000 {
			t.Fatalf("stuck at %+v", desktop.status(own))
		}
		r.vendor.setDown(random.IntN(5) == 0)
		var wg sync.WaitGroup
		for range 2 + random.IntN(7) {
			wg.Go(requests[random.IntN(len(requests))])
		}
		if len(r.vendor.sessions()) > finished && finished < len(s.results) && random.IntN(3) == 0 {
			r.vendor.finish(s.results[finished])
			finished++
		}
		wg.Wait()

		over := finished == len(s.results)
		if n := len(r.vendor.sessions()); n > min(finished+1, len(s.results)) {
			t.Fatalf("%d sessions, of which %d are finished", n, finished)
		}
		if phone.admitted("/") || desktop.admitted("/") && (!over || s.end != passed) {
			t.Fatal("somebody got a pass that was not due")
		}
		if over && desktop.status(own).Step == s.end.step() {
			calm++
		} else if calm > 0 {
			t.Fatal("the ending did not last")
		}
	}

	if desktop.admitted("/") != (s.end == passed) {
		t.Error("the desktop's pass does not match the ending")
	}
	for i, c := range r.vendor.sessions() {
		if c.Tier != pass.Tier(i+1) || !strings.HasPrefix(c.Reference, id) {
			t.Errorf("session %d is %+v", i, c)
		}
	}
	var history []Outcome
	if err := r.History(t.Context(), time.Time{}, time.Time{}, func(line Record) bool {
		history = append(history, line.Outcome)
		return true
	}); err != nil {
		t.Fatal(err)
	}
	slices.Sort(history)
	if used := must(r.Credits(t.Context()))[0].Used; used != s.credits || !slices.Equal(history, s.history) {
		t.Errorf("%d credits and the history %v; want %d and %v", used, history, s.credits, s.history)
	}
}
