package jar

import (
	"net/http"
	"slices"
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/rules"
)

// renewalDue reports whether a pass needs renewing under an idle limit. A little
// of the limit goes by first, so that few responses carry a cookie.
func renewalDue(p *pass.Pass, idle time.Duration, now time.Time) bool {
	return idle > 0 && paid(p) && now.Sub(p.Seen) >= min(idle/10, time.Minute)
}

// Expires returns when a pass that req admits now stops counting, if this request
// is the visitor's last.
func Expires(p *pass.Pass, req *rules.Requirement, now time.Time) time.Time {
	ends := Ends(p, req)
	if req.Idle > 0 && paid(p) {
		if idle := renewed(p, req.Idle, now).Seen.Add(req.Idle); idle.Before(ends) {
			return idle
		}
	}
	return ends
}

// Renewals returns the cookies that note an admitted request in every pass, the
// most urgent first. idle is the shortest limit that could apply to the visitor.
// admitted is the pass that met req, or nil.
//
// Each pass goes back into the cookie that it came from, so a slow response can
// overwrite only the main one.
func (j *Jar) Renewals(admitted *pass.Pass, req *rules.Requirement, idle time.Duration, now time.Time) (cookies []*http.Cookie) {
	stale := admitted != nil && j.needsPostCopy(req, now)
	for _, h := range j.held() {
		if renewalDue(h.Pass, idle, now) && (h.suffix != postSuffix || !stale) {
			c := j.passCookie(h.suffix, renewed(h.Pass, idle, now), now)
			if h.Pass == admitted {
				cookies = slices.Insert(cookies, 0, c)
			} else {
				cookies = append(cookies, c)
			}
		}
	}
	if stale {
		cookies = append(cookies, j.passCookie(postSuffix, renewed(admitted, idle, now), now))
	}
	return cookies
}

// Touch notes activity in every pass, and returns what admitted has become.
func (j *Jar) Touch(admitted *pass.Pass, now time.Time) *pass.Pass {
	// Shorter than any limit, so that no absence goes unrecorded.
	const idle = time.Millisecond
	for _, h := range j.held() {
		j.set(h.suffix, renewed(h.Pass, idle, now), now)
	}
	return renewed(admitted, idle, now)
}

func renewed(p *pass.Pass, idle time.Duration, now time.Time) *pass.Pass {
	if !renewalDue(p, idle, now) {
		return p
	}
	next := *p
	if away := now.Sub(p.Seen); away >= idle {
		next.Away = max(next.Away, away)
	}
	next.Seen = now
	return &next
}

// Browsers withhold a SameSite=Lax cookie from a POST that another site makes, such
// as a return from a payment. So a copy of the pass is SameSite=None, and counts for
// such a page load alone. The request then reaches the site as it was sent, and the
// site's own defences against forgery see what they would with no gate.

// takesPostCopy reports whether the browser would accept the copy, which must be
// Secure. Browsers treat loopback as secure, and then send Sec-Fetch headers to it.
func (j *Jar) takesPostCopy() bool { return j.r.Secure() || j.r.Header("Sec-Fetch-Dest") != "" }

// needsPostCopy reports whether a POST back to the page being loaded would fail.
func (j *Jar) needsPostCopy(req *rules.Requirement, now time.Time) bool {
	return j.r.Header("Sec-Fetch-Dest") == "document" && !slices.ContainsFunc(j.held(), func(h held) bool {
		if h.suffix != postSuffix {
			return false
		}
		_, verdict := Best(req, []*pass.Pass{h.Pass}, now)
		return verdict.Admits()
	})
}
