package attempt

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/rules"
)

// end runs a check in a new gate page of the browser, to the given result.
func (r *rig) end(browser string, status provider.Status) *Press {
	press := r.press(browser)
	must(r.Start(r.t.Context(), press))
	r.vendor.finish(status)
	must(0, r.Returned(r.t.Context(), testSite, press.ID))
	return press
}

func TestNoGraceForABrowserWhoseFaceCheckWasInconclusive(t *testing.T) {
	r := newRig(t, Config{OpenOnFailure: true})
	r.end("doubtful", provider.Inconclusive)
	r.vendor.setDown(true)
	otherTab := r.press("its other tag")
	otherTab.Browsers = []string{"its other tag", "doubtful"}
	for _, press := range []*Press{r.press("doubtful"), otherTab} {
		if _, err := r.Start(t.Context(), press); !errors.Is(err, ErrNoProvider) {
			t.Errorf("%s: got %v", press.Browser, err)
		}
	}
	if keep := must(r.Forget(t.Context(), testSite, []string{"doubtful"}, nil)); !keep {
		t.Error("forgetting the device would end the doubt")
	}
	if a := must(r.Start(t.Context(), r.press("another"))); a.Outcome != OutcomeGrace {
		t.Errorf("another browser got %+v", a)
	}
}

func TestForgettingVoidsTheAttemptByItsBrowserOrByItsPass(t *testing.T) {
	r := newRig(t, Config{})
	var presses []*Press
	for _, browser := range []string{"here", "sibling", "stranger"} {
		r.ahead.Add(int64(time.Second))
		presses = append(presses, r.end(browser, provider.Complete))
	}
	proof := must(r.Load(t.Context(), testSite, presses[1].ID)).Proof
	must(r.Forget(t.Context(), testSite, []string{"here", "unknown"}, []*pass.Pass{{Proof: proof}}))
	for i, want := range []Progress{Expired, Expired, Passed} {
		if got := r.progress(presses[i]); got != want {
			t.Errorf("%s: got %v, want %v", presses[i].Browser, got, want)
		}
	}
}

func TestAttemptsBoundsTheRecordsOnceTheBudgetIsSpent(t *testing.T) {
	r := newRig(t, Config{Limits: Limits{Attempts: 3}, Budget: Budget{Monthly: 1}})
	presses := make([]*Press, 20)
	var wg sync.WaitGroup
	for i := range presses {
		presses[i] = r.press(strconv.Itoa(i))
		wg.Go(func() { _, _ = r.Start(t.Context(), presses[i]) }) // all but one are refused
	}
	wg.Wait()
	if n := len(slices.DeleteFunc(presses, func(p *Press) bool { return must(r.Load(t.Context(), testSite, p.ID)) == nil })); n != 3 {
		t.Errorf("the store has %d records", n)
	}
}

func TestProviderWhoseChecksAllFailByTheSitesFaultIsOfferedLast(t *testing.T) {
	r := newRig(t, Config{Providers: []Provider{{Name: "spare", Provider: newVendor()}}})
	req := rules.DefaultRequirement()
	first := func() string { return must(r.Providers.Eligible(&req, pass.Face, "", false))[0].Name }
	for _, browser := range []string{"a", "a", "a", "b"} {
		r.end(browser, "a status that nobody knows")
	}
	if first() != "vendor" {
		t.Fatal("two browsers were enough")
	}
	r.end("c", "a status that nobody knows")
	if got := r.Providers.Health()[0].Failing; first() != "spare" || got != string(provider.ReasonUnknownStatus) {
		t.Fatalf("%s is first, and the reason is %q", first(), got)
	}
	if !slices.ContainsFunc(r.history(), func(line Record) bool { return line.Reason == string(provider.ReasonUnknownStatus) }) {
		t.Error("the history has no reason")
	}

	chosen := r.press("d")
	chosen.Chosen = "vendor"
	must(r.Start(t.Context(), chosen))
	r.vendor.finish(provider.Complete)
	if r.progress(chosen) != Passed || first() != "vendor" {
		t.Error("a pass did not end it")
	}
}

type panicky struct{ *vendor }

func (panicky) Poll(context.Context, provider.Check, provider.Session) (provider.Result, error) {
	panic("born 2001-02-03")
}

func (panicky) Erase(context.Context, string) error { panic("born 2001-02-03") }

func TestPanicInAProviderIsAFailedCall(t *testing.T) {
	core, logs := observer.New(zap.DebugLevel)
	r := newRig(t, Config{Log: zap.New(core), Providers: []Provider{{Name: "panicky", Provider: panicky{newVendor()}}}})
	press := r.press("browser")
	press.Chosen = "panicky"
	must(r.Start(t.Context(), press))
	if got := r.progress(press); got != Checking {
		t.Errorf("got %v", got)
	}
	r.ahead.Add(int64(time.Hour))
	p := r.Providers.Named("panicky")
	r.erasures.eraseDue(t.Context(), p, panicky{})
	if n := logs.FilterMessage(errPanic.Error()).Len(); n != 2 || strings.Contains(fmt.Sprint(logs.All()), "2001-02-03") {
		t.Errorf("%d panics in the log: %v", n, logs.All())
	}
}

func TestPollInACrowdAsksTheProviderButDoesNotWaitForIt(t *testing.T) {
	r := newRig(t, Config{})
	press := r.press("browser")
	must(r.Start(t.Context(), press))
	r.vendor.finish(provider.Complete)
	q := Query{Ticket: press.Ticket, Site: testSite, Accepts: func(*Attempt) bool { return true }}
	if got := must(r.Await(t.Context(), &q, Checking.Step(), 0)); got.Progress != Checking {
		t.Errorf("the first poll got %v", got.Progress)
	}
	for deadline := time.Now().Add(10 * time.Second); must(r.Load(t.Context(), testSite, press.ID)).Outcome != OutcomePassed; time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the verdict was never saved")
		}
	}
}
