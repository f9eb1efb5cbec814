package bench

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/cookiejar"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/quic-go/quic-go"
	"github.com/quic-go/quic-go/http3"

	h "github.com/caddy-agegate/agegate/e2e/harness"
	"github.com/caddy-agegate/agegate/internal/testing/fake"
)

const (
	// locationTable is the memory of the built-in data, in megabytes.
	locationTable = 22

	arrivalsPerSecond = 100

	// crowdWait is how long the gate has each of 10,000 desktops wait between polls
	// on two cores. Over HTTP/3 it is longer.
	crowdWait = 2700 * time.Millisecond
)

// crowded is a gate with a provider at its real rate limits.
var crowded = h.Gate("provider kid {\napi_key {env.VENDOR_KEY}\nbase_url %VENDOR%\n}")

func BenchmarkWaitingDesktops(b *testing.B) {
	// The desktops share the cores with the server, so they spend memory to spare time.
	defer debug.SetGCPercent(debug.SetGCPercent(400))
	for major := 1; major <= 3; major++ {
		b.Run(fmt.Sprint("HTTP", major), func(b *testing.B) {
			idle, polled := bareMemory(b, major)
			v := newVenue(b, major, crowded)
			delays := v.crowd(visitors)
			peak := peakMemory(b, v.Server)
			v.close()
			fmt.Printf("%d desktops on HTTP/%d: peak resident %.0f MB; with no gate %.0f MB idle and %.0f MB polled: %.2f and %.2f times, without the table\n",
				visitors, major, peak, idle, polled, (peak-locationTable)/idle, (peak-locationTable)/polled)
			if major < 3 && peak > 1.3*idle+locationTable {
				b.Error("want at most 1.3 times the idle connections")
			}
			reportDelays(b, delays, 3)
		})
	}
	b.Run("NoCrowd", func(b *testing.B) { reportDelays(b, newVenue(b, 2, crowded).crowd(200), 1) })
}

// standIn has Caddy answer as a gate does, with a page of about that size and then
// empty replies, but with no work and nothing kept.
var standIn = "respond /page " + strings.Repeat("0123456789", 500) + "\nrespond /status 204\n"

// bareMemory returns the peak of a Caddy with no gate: once every desktop has connected,
// and again once each has loaded a page and polled about as often as it would a gate.
func bareMemory(b *testing.B, major int) (idle, polled float64) {
	v := newVenue(b, major, standIn)
	defer v.close()
	v.each(visitors, 4*arrivalsPerSecond, func(_ int, d *desktop) error {
		_, err := d.do(http.MethodGet, "/", "")
		return err
	})
	idle = peakMemory(b, v.Server)
	var wg sync.WaitGroup
	for _, d := range v.desktops {
		wg.Go(func() {
			time.Sleep(rand.N(crowdWait))
			_, err := d.do(http.MethodGet, "/page", "")
			for i := 0; i < 40 && err == nil; i++ {
				time.Sleep(crowdWait)
				_, err = d.do(http.MethodGet, "/status", "")
			}
			if err != nil {
				b.Error(err)
			}
		})
	}
	wg.Wait()
	return idle, peakMemory(b, v.Server)
}

func reportDelays(b *testing.B, delays []float64, target float64) {
	fmt.Printf("%d desktops learn the verdict after %.3f s (median), %.3f s (99%%), %.3f s (longest)\n",
		len(delays), quantile(delays, 0.5), quantile(delays, 0.99), quantile(delays, 1))
	if quantile(delays, 0.99) > target {
		b.Errorf("want 99%% within %.0f s", target)
	}
}

// A venue is a server with an access log, and the desktops that are connected to it.
type venue struct {
	*h.Server
	b        *testing.B
	major    int
	trust    *tls.Config
	desktops []*desktop
}

func newVenue(b *testing.B, major int, handlers string) *venue {
	cert, key, trust := h.Certificate(b)
	address := "https://127.0.0.1:%PORT% {\ntls cert.pem key.pem\n"
	if major == 1 {
		address = "http://127.0.0.1:%PORT% {\n" // as from a proxy that ends TLS
	}
	s := h.Start(b, h.Config{
		Global: h.Trusted, Sites: address + "log {\noutput file access.log\n}\n" + handlers + "respond ok\n}",
		Files: map[string]string{"cert.pem": cert, "key.pem": key},
	})
	if major > 1 {
		s.URL = strings.Replace(s.URL, "http:", "https:", 1)
	}
	v := &venue{Server: s, b: b, major: major, trust: trust}
	b.Cleanup(v.close)
	return v
}

func (v *venue) close() {
	v.Kill()
	for _, d := range v.desktops {
		d.client.CloseIdleConnections()
		if closer, ok := d.client.Transport.(io.Closer); ok {
			closer.Close()
		}
	}
	v.desktops = nil
}

// each has n new desktops arrive at a steady pace, and waits until all are done.
func (v *venue) each(n, perSecond int, visit func(int, *desktop) error) {
	var wg sync.WaitGroup
	pace := time.NewTicker(time.Second / time.Duration(perSecond))
	defer pace.Stop()
	for i := range n {
		<-pace.C
		d := v.newDesktop(i)
		wg.Go(func() {
			if err := visit(i, d); err != nil {
				v.b.Error(err)
			}
		})
	}
	wg.Wait()
}

// crowd has every desktop start a check and wait for it. Then their phones come back
// from the provider. It returns how many seconds later each desktop knew.
func (v *venue) crowd(n int) (delays []float64) {
	sessions, learned, returned := make([]string, n), make([]time.Time, n), map[string]time.Time{}
	var phones sync.WaitGroup
	phones.Go(func() {
		// The pause lets every held poll run to its end and be renewed.
		time.Sleep(time.Duration(n)*time.Second/arrivalsPerSecond + 30*time.Second)
		pace, phone := time.NewTicker(time.Second/arrivalsPerSecond), v.Visitor()
		defer pace.Stop()
		for _, session := range v.Vendor.Sessions() {
			<-pace.C
			v.Vendor.Finish(session.ID, fake.Adult)
			returned[session.URL] = time.Now()
			phones.Go(func() {
				// Phones have addresses of their own too.
				if _, err := phone.Try(http.MethodGet, session.ReturnURL, "", "X-Forwarded-For", address(rand.IntN(visitors))); err != nil {
					v.b.Error(err)
				}
			})
		}
	})
	v.each(n, arrivalsPerSecond, func(i int, d *desktop) (err error) {
		sessions[i], err = d.startAndWait()
		learned[i] = time.Now()
		return err
	})
	phones.Wait()
	for i, session := range sessions {
		if session != "" { // a failure is reported already
			delays = append(delays, learned[i].Sub(returned[session]).Seconds())
		}
	}
	return delays
}

// address returns one of the range for benchmarks. It only goes into a header.
func address(i int) string { return fmt.Sprintf("198.18.%d.%d", i/256, i%256) }

// A desktop has a connection and an address of its own.
type desktop struct {
	*venue
	client http.Client
	addr   string
}

func (v *venue) newDesktop(i int) *desktop {
	d := &desktop{venue: v, addr: address(i)}
	d.client.Timeout = h.Patience
	d.client.Jar, _ = cookiejar.New(nil)
	d.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	d.client.Transport = &http.Transport{TLSClientConfig: v.trust.Clone(), ForceAttemptHTTP2: true}
	if v.major == 3 {
		d.client.Transport = &http3.Transport{TLSClientConfig: v.trust.Clone(), QUICConfig: &quic.Config{KeepAlivePeriod: 15 * time.Second}}
	}
	v.desktops = append(v.desktops, d)
	return d
}

func (d *desktop) do(method, target, form string) (*h.Reply, error) {
	req, err := http.NewRequest(method, d.URL+target, strings.NewReader(form))
	if err != nil {
		return nil, err
	}
	req.Header.Set("X-Forwarded-For", d.addr)
	resp, err := d.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err == nil && (resp.ProtoMajor != d.major || resp.StatusCode >= http.StatusBadRequest) {
		err = fmt.Errorf("%s: %s %s", target, resp.Proto, resp.Status)
	}
	return &h.Reply{Status: resp.StatusCode, Header: resp.Header, Body: string(body)}, err
}

// startAndWait starts a check and polls as gate.js does. It returns where Start led.
func (d *desktop) startAndWait() (session string, err error) {
	page, err := d.do(http.MethodGet, "/.age-gate/?return=/", "")
	if err != nil {
		return "", err
	}
	ticket := page.Ticket()
	started, err := d.do(http.MethodPost, "/.age-gate/start", "t="+ticket)
	var tookBefore time.Duration
	for deadline := time.Now().Add(10 * time.Minute); err == nil && time.Now().Before(deadline); {
		began := time.Now()
		var r *h.Reply
		var status struct {
			State string
			Wait  float64
		}
		if r, err = d.do(http.MethodGet, "/.age-gate/status?t="+ticket+"&brief=1&seen=pending", ""); err == nil && r.Status == http.StatusNoContent {
			status.Wait, err = strconv.ParseFloat(r.Header.Get("Age-Gate-Wait"), 64)
		} else if err == nil {
			err = json.Unmarshal([]byte(r.Body), &status)
		}
		if status.State == "passed" {
			return started.Header.Get("Location"), nil
		}
		took := time.Since(began)
		if status.Wait == 0 {
			time.Sleep(time.Second - took)
			continue
		}
		wait := max(time.Duration(status.Wait)*time.Millisecond, min(10*min(took, tookBefore), 20*time.Second))
		tookBefore = took
		time.Sleep(wait*9/10 + rand.N(wait/5))
	}
	return "", fmt.Errorf("a desktop never learned its verdict: %w", err)
}
