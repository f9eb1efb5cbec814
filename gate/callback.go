package gate

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/internal/page"
)

// serveCallback takes a result that a browser or a wallet brings. The rest of
// the path is the provider's name and, unless it is in "state", the reference.
func (x *Exchange) serveCallback(rest string) {
	name, reference, _ := strings.Cut(rest, "/")
	p := x.g.provider(name)
	if p == nil || p.loopbackOnly && !x.loopback() {
		x.notFound()
		return
	}
	receiver, ok := p.Provider.Provider.(provider.Receiver)
	if !ok {
		x.notFound()
		return
	}
	var values url.Values
	if p.info.Kind == provider.Sandbox {
		values, ok = x.readOwnForm()
	} else {
		values, ok = x.readForm(maxCallbackSize)
	}
	if !ok {
		return
	}

	reference = cmp.Or(reference, values.Get("state"))
	id := reference[:min(len(reference), idSize)]
	a, storeErr := x.attempt(id)
	refused := errNoSuchCheck
	if a.awaits(reference) && a.Provider == name && x.now.Before(a.Expires) {
		refused, storeErr = x.g.receive(x.r.Context(), a, p, receiver, values)
	}

	if p.info.Kind == provider.Wallet {
		x.answerWallet(refused, storeErr)
		return
	}
	switch {
	case storeErr != nil:
		x.showUnavailable(storeErr, x.gateURL("/", &ask{}))
	case a == nil:
		x.showMessage(http.StatusGone, page.Expired, x.gateURL("/", &ask{}))
	case refused == nil || errors.Is(refused, errNoSuchCheck):
		x.redirect(x.checkURL(id))
	default:
		t, state := a.ticket(), page.Failed
		if errors.Is(refused, provider.ErrDown) || errors.Is(refused, provider.ErrBusy) {
			state = page.Unavailable
		}
		t.returnTo = a.ReturnTo
		x.showMessage(http.StatusBadRequest, state, x.retryURL(&t))
	}
}

var errNoSuchCheck = errors.New("no check is waiting for this response: it is unknown, expired or already answered")

func (g *Gate) receive(ctx context.Context, a *attempt, p *liveProvider, r provider.Receiver, values url.Values) (refused, storeErr error) {
	ctx = context.WithoutCancel(ctx)
	call, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	began := g.cfg.Now()
	result, err := r.Receive(call, a.Check, a.Session, values)
	g.called(p, "receive", began, err)
	if err != nil {
		return err, nil
	}
	return nil, g.settle(ctx, a, p, result)
}

func (x *Exchange) answerWallet(refused, storeErr error) {
	var reply struct {
		Error       string `json:"error,omitempty"`
		Description string `json:"error_description,omitempty"`
	}
	status := http.StatusOK
	if storeErr != nil {
		x.logUnavailable(storeErr)
		status, reply.Error = http.StatusServiceUnavailable, "temporarily_unavailable"
	} else if refused != nil {
		status, reply.Error, reply.Description = http.StatusBadRequest, "invalid_request", refused.Error()
	}
	x.writeJSON(status, reply)
}

// sessionKey points from a vendor's session to the attempt, for webhooks.
func (g *Gate) sessionKey(p *liveProvider, session string) string {
	return g.key("session", p.Name, session)
}

// serveWebhook takes a vendor's word only as a reason to poll now.
func (x *Exchange) serveWebhook(name string) {
	p := x.g.provider(name)
	if p == nil {
		x.notFound()
		return
	}
	notifier, ok := p.Provider.Provider.(provider.Notifier)
	if !ok {
		x.notFound()
		return
	}
	body, ok := x.readBody(maxWebhookSize)
	if !ok {
		return
	}
	session, err := notifier.Notified(x.r.Header, body, x.now)
	if err != nil {
		x.fail(http.StatusUnauthorized, "webhook refused: "+err.Error())
		return
	}
	if err := x.prompt(p, session); err != nil {
		x.logUnavailable(err)
		x.fail(http.StatusServiceUnavailable, "the store is out of order")
		return
	}
	x.writeJSON(http.StatusOK, struct{}{})
}

func (x *Exchange) prompt(p *liveProvider, session string) error {
	g, ctx := x.g, x.r.Context()
	id, _, err := getRecord[string](ctx, g.cfg.Store, g.sessionKey(p, session))
	if err != nil {
		return err
	}
	a, err := g.load(ctx, id)
	if a == nil || a.Stage != stagePending || a.Session.ID != session {
		return err
	}
	if _, err := g.markReturned(ctx, a); err != nil {
		return err
	}
	// A replayed webhook must not become a way to flood the vendor.
	first, err := g.cfg.Store.Claim(ctx, g.key("prompt", a.Check.Reference), time.Second)
	if err == nil {
		x.pollBriefly(a, first, nil)
	}
	return err
}
