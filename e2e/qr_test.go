package e2e

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"math"
	"net/http"
	"strings"
	"testing"

	h "github.com/caddy-agegate/agegate/e2e/harness"
)

// photograph returns a screenshot as a poor camera might see it: at half the size,
// turned by some degrees, seen from the side, and out of focus.
func photograph(shot image.Image, degrees float64) image.Image {
	w, ht := float64(shot.Bounds().Dx()), float64(shot.Bounds().Dy())
	sin, cos := math.Sincos(degrees * math.Pi / 180)
	photo := image.NewGray(image.Rect(0, 0, int(w/2), int(ht/2)))
	for y := range photo.Rect.Dy() {
		for x := range photo.Rect.Dx() {
			dx, dy := 2*float64(x)-w/2, 2*float64(y)-ht/2
			depth := 1 + 0.15*dx/w
			sx, sy := int((dx*cos-dy*sin)/depth+w/2), int((dx*sin+dy*cos)/depth+ht/2)
			// Each pixel is the mean of 5 by 5, where a square of the code is 6 wide.
			sum := 0
			for i := range 25 {
				sum += int(color.GrayModel.Convert(shot.At(sx+i%5-2, sy+i/5-2)).(color.Gray).Y)
			}
			photo.SetGray(x, y, color.Gray{Y: uint8(sum / 25)})
		}
	}
	return photo
}

func TestCodeIsShortAndScansFromAPoorPhotograph(t *testing.T) {
	browser := h.NewBrowser(t)
	s := h.Start(t, h.Config{Global: h.Trusted, Gate: "preset adult-content"})
	origin := fmt.Sprint("http://www.example.test:", s.Port)
	desktop := browser.Device(h.Desktop).Open(origin + "/a/private/page?with=query").AwaitState("gate")
	link := h.Eval[string](desktop.Await("document.getElementById('qr').naturalWidth"), "document.getElementById('phone-link').href")
	if rest := strings.TrimPrefix(link, origin); len(rest) > 100 {
		t.Errorf("%s has %d characters", rest, len(rest))
	}
	shot, err := png.Decode(bytes.NewReader(desktop.Screenshot()))
	h.Must(t, err)
	for _, degrees := range []float64{-15, 7, 20} {
		h.Equal(t, fmt.Sprint("the code at ", degrees, " degrees"), h.ReadQR(photograph(shot, degrees)), link)
	}
	h.Lacks(t, s.Visitor().Get(link).Body, "private")
}

func TestOneAddressCannotMakeTheGateDrawWithoutEnd(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Config{Global: h.Trusted, Gate: "limits {\npages 6 1h\n}"})
	greedy := s.From(h.Texas)
	page := greedy.Open("/")
	code := page.Find(`id="qr"[^>]* src="([^"]*)"`)
	for range 5 {
		h.Equal(t, "a code within the limit", greedy.Get(code).Status, http.StatusOK)
	}
	for _, target := range []string{code, page.URL.String(), "/.age-gate/help"} {
		r := greedy.Get(target)
		h.Equal(t, target, fmt.Sprint(r.Status, " ", r.State(), " ", r.Header.Get("Refresh")), "429 too_many 10")
	}
	h.Equal(t, "its poll", greedy.Poll(page).State, "waiting")
	s.AwaitLog("raise pages in the limits block")
	s.From(h.Britain).Verify("/")
}

func TestPollThatCannotBeHeldIsToldToWait(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Config{Global: h.Trusted, Gate: "limits {\nheld_polls 5\n}"})
	greedy, honest := s.From(h.Texas), s.From(h.Britain)
	answers := make(chan string, 20)
	poll := func(v *h.Visitor, ticket string) {
		if r, _ := v.Try(http.MethodGet, "/.age-gate/status?seen=waiting&t="+ticket, ""); r != nil {
			answers <- r.Body
		}
	}
	for range 3 {
		ticket := greedy.Open("/").Ticket()
		for range 3 {
			go poll(greedy, ticket)
		}
	}
	for range 9 - 3 {
		h.Contains(t, <-answers, `"state":"waiting"`, `"wait":2000`)
	}
	// Only the owner's page can do without the body, and only while nothing changes.
	brief := "/.age-gate/status?brief=1&t=" + greedy.Open("/").Ticket()
	same := greedy.Get(brief + "&seen=waiting")
	h.Equal(t, "a brief answer", fmt.Sprint(same.Status, " ", same.Header.Get("Age-Gate-Wait"), " ", same.Header.Get("Cache-Control")), "204 2000 no-store")
	h.Contains(t, greedy.Get(brief+"&seen=pending").Body, `"state":"waiting"`)
	h.Contains(t, s.From(h.Texas).Get(brief+"&seen=waiting").Body, `"wait":2000`, `"owner":false`)

	page := honest.Open("/")
	go poll(honest, page.Ticket())
	h.Eventually(t, "the honest poll to be held too", func() bool { return strings.Count(s.Stacks(), "(*Service).Await(") == 4 })
	honest.Press(page)
	h.Contains(t, <-answers, `"state":"pending"`)

	h.Must(t, s.Reload(h.Config{}))
	for range 3 {
		h.Contains(t, <-answers, `"state":"waiting"`)
	}
}
