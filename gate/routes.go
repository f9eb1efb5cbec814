package gate

import (
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/caddy-agegate/agegate/internal/page"
)

// Limits on what the gate's own routes read.
const (
	maxURLSize      = 16 << 10
	maxFormSize     = 16 << 10
	maxCallbackSize = 64 << 10
	maxWebhookSize  = 1 << 20
)

type route struct {
	methods []string

	// serve gets what follows the route's name in the path.
	serve func(x *Exchange, rest string)

	// enabled is nil for a route that always exists.
	enabled func(*Config) bool
}

var (
	get       = []string{http.MethodGet, http.MethodHead}
	post      = []string{http.MethodPost}
	getOrPost = []string{http.MethodGet, http.MethodPost}
)

// routes are keyed by name. One that ends in a slash takes more of the path.
var routes = map[string]route{
	"":           {get, (*Exchange).serveGatePage, nil},
	"phone":      {get, (*Exchange).servePhonePage, nil},
	"qr":         {get, (*Exchange).servePhoneQR, nil},
	"qr/":        {get, (*Exchange).serveWalletQR, nil},
	"start":      {post, (*Exchange).serveStart, nil},
	"status":     {get, (*Exchange).serveStatus, nil},
	"check/":     {get, (*Exchange).serveCheck, nil},
	"return/":    {get, (*Exchange).serveReturn, nil},
	"callback/":  {getOrPost, (*Exchange).serveCallback, nil},
	"webhook/":   {post, (*Exchange).serveWebhook, nil},
	"help":       {get, (*Exchange).serveHelp, nil},
	"leave":      {get, (*Exchange).serveLeave, nil},
	"forget":     {getOrPost, (*Exchange).serveForget, nil},
	"assets/":    {get, (*Exchange).serveAsset, nil},
	"shop.js":    {get, (*Exchange).serveShopScript, hasShop},
	"verified":   {get, (*Exchange).serveVerified, hasShop},
	"done":       {get, (*Exchange).serveDone, hasShop},
	"api/decide": {post, (*Exchange).serveDecide, func(c *Config) bool { return hasShop(c) && c.CheckoutKey != "" }},
	"vouch":      {getOrPost, (*Exchange).serveVouch, func(c *Config) bool { return c.Voucher != nil }},
}

func hasShop(c *Config) bool { return c.Scope.Shop != nil }

func (x *Exchange) serveRoute(name string) {
	rt, ok := routes[name]
	rest := ""
	if slash := strings.IndexByte(name, '/') + 1; !ok && slash > 0 {
		rt, ok = routes[name[:slash]]
		rest = name[slash:]
	}
	switch {
	case len(x.visit.RequestURI) > maxURLSize:
		x.fail(http.StatusRequestURITooLong, "the URL is longer than "+strconv.Itoa(maxURLSize)+" bytes")
	case !ok || rt.enabled != nil && !rt.enabled(&x.g.cfg):
		x.notFound()
	case !slices.Contains(rt.methods, x.r.Method):
		x.w.Header().Set("Allow", strings.Join(rt.methods, ", "))
		x.fail(http.StatusMethodNotAllowed, "this route takes "+strings.Join(rt.methods, " or "))
	default:
		rt.serve(x, rest)
	}
}

func (x *Exchange) notFound() { x.fail(http.StatusNotFound, "no such route") }

// fail answers a request that the gate's pages would never make: a person gets
// a way back, and a program the cause.
func (x *Exchange) fail(status int, cause string) {
	if strings.Contains(x.header("Accept"), "text/html") {
		x.showMessage(status, page.BadRequest, x.gateURL("/", &ask{}))
		return
	}
	x.writeJSON(status, refusal{Error: cause})
}

// query returns the query as the visitor sent it.
func (x *Exchange) query() url.Values {
	if x.params == nil {
		x.params = x.visit.URL.Query()
	}
	return x.params
}

// readBody returns the request's body, or answers the request itself.
func (x *Exchange) readBody(limit int64) ([]byte, bool) {
	var body []byte
	var err error
	if x.r.ContentLength <= limit && x.r.Body != nil {
		body, err = io.ReadAll(http.MaxBytesReader(x.w, x.r.Body, limit))
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge || x.r.ContentLength > limit {
		x.fail(http.StatusRequestEntityTooLarge, "the body is larger than "+strconv.FormatInt(limit, 10)+" bytes")
		return nil, false
	}
	if err != nil {
		x.fail(http.StatusBadRequest, "the body could not be read")
	}
	return body, err == nil
}

// readForm returns the values of a form's body, then those of the query.
func (x *Exchange) readForm(limit int64) (url.Values, bool) {
	body, ok := x.readBody(limit)
	if !ok {
		return nil, false
	}
	form, err := url.ParseQuery(string(body))
	if err != nil {
		x.fail(http.StatusBadRequest, "the body is not a URL-encoded form")
		return nil, false
	}
	for name, values := range x.query() {
		form[name] = append(form[name], values...)
	}
	x.params = form
	return form, true
}

var crossOrigin http.CrossOriginProtection

// readOwnForm reads a form that must come from one of this site's pages.
func (x *Exchange) readOwnForm() (url.Values, bool) {
	if x.r.Method != http.MethodPost || crossOrigin.Check(x.r) != nil {
		x.fail(http.StatusForbidden, "the form must be posted from this site")
		return nil, false
	}
	return x.readForm(maxFormSize)
}
