package gate

import (
	"runtime"
	"testing"
	"time"
)

func TestFloodOfPollsDoesNotLengthenTheWait(t *testing.T) {
	c := Config{}
	c.Limits.Pages.Count, c.Limits.Pages.Window = 10, time.Minute
	g := newRig(t, c)
	b := g.browser()
	poll := DefaultPath + "/status?brief=1&seen=unused&t=" + ticketOn(b.open("/"))
	g.wait(time.Hour) // a poll for a ticket that has run out is never held

	for i := range 400 * runtime.GOMAXPROCS(0) {
		began := time.Now()
		if wait := b.get(poll).Header().Get("Age-Gate-Wait"); wait != "2000" {
			t.Fatalf("after %d polls the wait is %q", i, wait)
		}
		g.wait(-time.Since(began)) // as if they came all at once
	}
}
