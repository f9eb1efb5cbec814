package gate

import (
	"crypto/rand"
	"math"
	"time"

	"github.com/caddy-agegate/agegate/gate/geo"
	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
	"github.com/caddy-agegate/agegate/internal/wire"
)

const (
	ticketVersion = 1
	askVersion    = 1

	// idSize is the length of a ticket's ID, in characters of five bits.
	idSize = 20

	// maxQRReturn is the longest return address that goes into a QR code. A
	// longer one would make the code too dense to scan.
	maxQRReturn = 80

	// askLifetime is how long a link that names a requirement is honoured.
	askLifetime = 24 * time.Hour
)

// A ticketKind is where a ticket was handed out.
type ticketKind uint8

const (
	// onGatePage starts a check only in the browser that it was made for.
	onGatePage ticketKind = iota
	// inQRCode opens the phone page on any device.
	inQRCode
	// inForm starts a check on any device. It opens no page that would renew it.
	inForm
)

// An ask is what a visitor has to prove, and on whose account.
type ask struct {
	Requirement rules.Requirement `json:"requirement"`
	Location    geo.Location      `json:"location,omitempty"`
	Rule        string            `json:"rule"`

	// Named is set if the link to the gate page named the requirement, so that a
	// link to try again must do the same.
	Named bool `json:"named,omitempty"`
}

func askOf(d *Decision, named bool) *ask {
	return &ask{Requirement: *d.Requirement, Location: d.Location, Rule: d.Rule.Name(), Named: named}
}

// A ticket lets its holder start one attempt and watch it. Collecting the pass
// takes the browser's cookie as well, which no ticket reveals.
type ticket struct {
	ask
	kind ticketKind

	// id becomes the attempt's.
	id string

	// browser is the tag of the browser that opened the gate page.
	browser string

	// returnTo is empty if it was too long for a QR code.
	returnTo string

	issued, expires time.Time
}

func newID() string { return rand.Text()[:idSize] }

// as returns a copy to be handed out elsewhere.
func (t ticket) as(kind ticketKind) ticket {
	t.kind = kind
	if kind == inQRCode && len(t.returnTo) > maxQRReturn {
		t.returnTo = ""
	}
	return t
}

// validFor returns a copy whose time begins now.
func (t ticket) validFor(lifetime time.Duration, now time.Time) ticket {
	t.issued, t.expires = now, now.Add(lifetime)
	return t
}

func (t ticket) seal(site *pass.Site) string { return site.Seal(pass.ForTicket, t.marshal()) }

func openTicket(site *pass.Site, value string) (ticket, bool) {
	payload, ok := site.Open(pass.ForTicket, value)
	if !ok {
		return ticket{}, false
	}
	return unmarshalTicket(payload)
}

func (t ticket) marshal() []byte {
	w := wire.Writer{ticketVersion}
	w.Int(int64(t.kind))
	w.Text(t.id)
	w.Text(t.browser)
	w.Text(t.returnTo)
	w.Time(t.issued)
	w.Time(t.expires)
	t.write(&w)
	return w
}

func unmarshalTicket(payload []byte) (t ticket, ok bool) {
	r := wire.NewReader(payload)
	if r.Int(ticketVersion) != ticketVersion {
		return ticket{}, false
	}
	t.kind = ticketKind(r.Int(int64(inForm)))
	t.id, t.browser, t.returnTo = r.Text(), r.Text(), r.Text()
	t.issued, t.expires = r.Time(), r.Time()
	t.ask = readAsk(r)
	return t, r.Done()
}

// link signs an ask for a link to the gate page. Unsigned, a visitor could pick
// the providers or run up the bill with dearer checks.
func (a *ask) link(site *pass.Site, now time.Time) string {
	w := wire.Writer{askVersion}
	w.Time(now.Add(askLifetime))
	a.write(&w)
	return site.Seal(pass.ForRequirement, w)
}

func openAsk(site *pass.Site, value string, now time.Time) (ask, bool) {
	payload, ok := site.Open(pass.ForRequirement, value)
	r := wire.NewReader(payload)
	if !ok || r.Int(askVersion) != askVersion {
		return ask{}, false
	}
	expires, a := r.Time(), readAsk(r)
	return a, r.Done() && now.Before(expires)
}

func (a *ask) write(w *wire.Writer) {
	req := &a.Requirement
	w.Text(string(a.Location))
	w.Text(a.Rule)
	w.Bool(a.Named)
	w.Int(int64(req.Level))
	w.Int(int64(req.MinAge))
	w.Int(int64(req.Tier))
	w.Duration(req.Lifetime)
	w.Duration(req.Idle)
	w.Bool(req.Session)
	w.Int(int64(len(req.Providers)))
	for _, name := range req.Providers {
		w.Text(name)
	}
}

func readAsk(r *wire.Reader) (a ask) {
	req := &a.Requirement
	a.Location, a.Rule, a.Named = geo.Location(r.Text()), r.Text(), r.Bool()
	req.Level = pass.Level(r.Int(int64(pass.Identity)))
	req.MinAge = int(r.Int(math.MaxUint8))
	req.Tier = pass.Tier(r.Int(int64(pass.Document)))
	req.Lifetime, req.Idle, req.Session = r.Duration(), r.Duration(), r.Bool()
	for range r.Int(math.MaxUint8) {
		req.Providers = append(req.Providers, r.Text())
	}
	return a
}
