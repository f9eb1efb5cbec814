package gate

import (
	"bytes"
	"net/url"
	"reflect"
	"strings"
	"testing"
	"time"

	whatwg "github.com/nlnwa/whatwg-url/url"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
	"github.com/caddy-agegate/agegate/gate/rules"
)

var (
	sampleTime = time.Date(2026, 12, 18, 12, 0, 0, 0, time.UTC)
	sampleAsk  = ask{
		Requirement: rules.Requirement{
			Level: pass.Age, MinAge: 21, Tier: pass.Document, Lifetime: time.Hour, Idle: time.Minute, Session: true, Providers: []string{"kid"},
		},
		Location: "US-TX", Rule: "US", Named: true,
	}
	sampleTicket = ticket{
		ask: sampleAsk, kind: inQRCode, id: "ID", browser: "B", returnTo: "/a?b",
		issued: sampleTime.Local(), expires: sampleTime.Local().Add(time.Minute),
	}
)

// Values like these are in browsers and stores during an upgrade. Add one for
// each new version, and change none.
const (
	ticket1  = "MTc5NzYzODEzMnxBUUVDU1VRQlFnUXZZVDlpZ1BTWHlLZzA0TWlieUtnMEJWVlRMVlJZQWxWVEFRSVZBb0RkMndIZzFBTUJBUU5yYVdRPXwsyRhxplLjSTbQoiXhTNtxJqm23MjJbtvsAcvrRYnMcw"
	attempt1 = "\x01" + `{"id":"ID","site":"example.com","browser":"B","return_to":"/a?b","fragment":true,
		"ask":{"requirement":{"level":2,"min_age":21,"tier":2,"lifetime":3600000000000,"idle":60000000000,"session":true,"providers":["kid"]},
			"location":"US-TX","rule":"US","named":true},
		"stage":"ended","escalated":true,"trouble":1,"chosen":"yoti","provider":"kid",
		"check":{"reference":"R","level":2,"min_age":21,"tier":2,"location":"US-TX","language":"de","margin":7,
			"return_url":"r","callback_url":"c","expires":"2026-12-18T12:00:00Z","returned":true},
		"session":{"id":"S","url":"u","state":"AQ==","digital":{}},
		"outcome":"passed","proof":{"level":2,"tier":2,"age":21,"time":"2026-12-18T12:00:00Z","provider":"kid","test":true,"grace":true},
		"started":"2026-12-18T12:00:00Z","expires":"2026-12-18T12:00:00Z"}`
	history1 = "\x01" + `{"time":"2026-12-18T12:00:00Z","location":"US-TX","rule":"US","provider":"kid","level":2,"tier":1,"outcome":"started","credits":1}`
)

func TestTicketOfVersion1StillOpens(t *testing.T) {
	if got, ok := openTicket(testKeys.Site("example.com"), ticket1); !ok || !reflect.DeepEqual(got, sampleTicket) {
		t.Errorf("got %+v, %v", got, ok)
	}
}

func TestRecordsOfVersion1StillOpen(t *testing.T) {
	want := attempt{
		ID: "ID", Site: "example.com", Browser: "B", ReturnTo: "/a?b", Ask: sampleAsk, Fragment: true,
		Stage: stageEnded, Escalated: true, Trouble: 1, Chosen: "yoti", Provider: "kid",
		Check: provider.Check{
			Reference: "R", Level: pass.Age, MinAge: 21, Tier: pass.Document, Location: "US-TX", Language: "de", Margin: 7,
			ReturnURL: "r", CallbackURL: "c", Expires: sampleTime, Returned: true,
		},
		Session: provider.Session{ID: "S", URL: "u", State: []byte{1}, Digital: []byte("{}")},
		Outcome: OutcomePassed, Started: sampleTime, Expires: sampleTime,
		Proof: pass.Proof{Level: pass.Age, Tier: pass.Document, Age: 21, Time: sampleTime, Provider: "kid", Test: true, Grace: true},
	}
	if got, err := decodeRecord[attempt]([]byte(attempt1)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	line := Record{sampleTime, "US-TX", "US", "kid", pass.Age, pass.Face, OutcomeStarted, 1}
	if got, err := decodeRecord[Record]([]byte(history1)); err != nil || got != line {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := decodeRecord[Record]([]byte("\x02" + history1[1:])); err == nil {
		t.Error("a record of a later version was read")
	}
}

func FuzzTicket(f *testing.F) {
	site := testKeys.Site("example.com")
	f.Add([]byte(ticket1))
	f.Add(sampleTicket.marshal())
	f.Fuzz(func(t *testing.T, data []byte) {
		if got, ok := openTicket(site, string(data)); ok && !reflect.DeepEqual(got, sampleTicket) {
			t.Fatalf("forged %+v", got)
		}
		if _, ok := openAsk(site, string(data), sampleTime); ok {
			t.Fatal("forged a requirement")
		}
		if got, ok := unmarshalTicket(data); ok && !bytes.Equal(got.marshal(), data) {
			t.Fatalf("%+v has two encodings", got)
		}
	})
}

// FuzzReturnURL judges by the URL standard that browsers follow, not by net/url.
func FuzzReturnURL(f *testing.F) {
	for _, seed := range []string{
		"/a//b%2Fc?x=1&y=a+b;z=%26#f", "//other.test", `/\other.test`, "/\t/other.test", `/./\other.test`, "/.//other.test",
		"https://other.test", "javascript:alert(1)", "/é ü?\xff", "/?" + strings.Repeat("é", maxReturnSize),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, target string) {
		got := safeReturn(target)
		u, err := whatwg.ParseRef("https://example.com/.age-gate/", got)
		if err != nil || u.Protocol() != "https:" || u.Host() != "example.com" {
			t.Fatalf("%q leads to %v, %v", got, u, err)
		}
		if len(got) > maxReturnSize || strings.ContainsFunc(got, func(c rune) bool { return c <= ' ' || c > '~' }) {
			t.Fatalf("%q cannot go into a header", got)
		}
		if again := safeReturn(must(url.QueryUnescape(url.QueryEscape(got)))); again != got {
			t.Fatalf("%q became %q on its way through the gate page", got, again)
		}
	})
}
