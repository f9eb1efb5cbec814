package gate

import (
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/caddy-agegate/agegate/gate/pass"
)

// The request headers that tell the site of the decision.
const (
	StatusHeader   = "Age-Gate-Status"
	AgeHeader      = "Age-Gate-Age"
	LevelHeader    = "Age-Gate-Level"
	LocationHeader = "Age-Gate-Location"
)

// Age returns the age threshold that the visitor has proved, or "".
func (d *Decision) Age() string {
	if d.Pass == nil || d.Pass.Level == pass.Human {
		return ""
	}
	return strconv.Itoa(d.Pass.Age)
}

// Level returns the number of the level that the visitor has proved, or "".
func (d *Decision) Level() string {
	if d.Pass == nil {
		return ""
	}
	return strconv.Itoa(int(d.Pass.Level))
}

// screenHeaders removes whatever a site might take for a signal of the gate's.
func (x *Exchange) screenHeaders() {
	h := x.r.Header
	for name, values := range h {
		switch {
		case isSignal(name):
			delete(h, name)
		case name == "Connection":
			// Naming a header here would have a proxy drop it.
			for i, value := range values {
				if strings.Contains(value, "-") {
					values[i] = strings.Join(slices.DeleteFunc(strings.Split(value, ","), func(token string) bool {
						return isSignal(strings.TrimSpace(token))
					}), ",")
				}
			}
		case !x.visit.Proxied && forwarding(name) && !x.g.warnedOfProxy.Load() && !x.g.warnedOfProxy.Swap(true):
			x.g.cfg.Log.Warn("a request carried " + name + " from a peer that is not a trusted proxy, so the peer was located " +
				"instead of the visitor; if Caddy is behind a proxy or CDN, name it in the global trusted_proxies option")
		}
	}
}

// isSignal also matches Age_Gate_ and Age.Gate., which CGI and PHP read alike.
func isSignal(name string) bool {
	separator := func(c byte) bool { return c == '-' || c == '_' || c == '.' }
	return len(name) > 9 && separator(name[3]) && separator(name[8]) &&
		strings.EqualFold(name[:3], "age") && strings.EqualFold(name[4:8], "gate")
}

func (x *Exchange) setSignals() {
	d, h := &x.decision, x.r.Header
	x.setHeader(h, StatusHeader, 1, d.Reason.Status())
	x.setHeader(h, LocationHeader, 2, string(d.Location))
	x.setHeader(h, AgeHeader, 3, d.Age())
	x.setHeader(h, LevelHeader, 4, d.Level())
}

// setHeader sets a header of canonical name, unless the value is empty. Slots 1
// to 4 are the request's, and slot 0 is the response's.
func (x *Exchange) setHeader(h http.Header, name string, slot int, value string) {
	if value != "" {
		x.values[slot] = value
		h[name] = x.values[slot : slot+1 : slot+1]
	}
}
