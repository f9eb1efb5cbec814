package gate

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"

	"github.com/caddy-agegate/agegate/gate/internal/reply"
	"github.com/caddy-agegate/agegate/gate/internal/symptom"
)

// A response is the writer that the site gets for an admitted request. It has the
// gate settle the response once, just before its first byte, and buffers nothing.
type response struct {
	x *Exchange

	// status is 0 unless the site has named one.
	status int

	started bool

	// sniffing is set while the header of a public answer that names no type
	// waits for the first bytes of the body.
	sniffing bool

	// private is set if the gate has made the response so.
	private bool

	// fallback is nil unless the response could yet be withheld.
	fallback *fallback

	// withheld is where the site's header goes once the visitor has been refused.
	withheld http.Header
}

// A fallback is what it takes to withhold a response.
type fallback struct {
	// header and path are as they stood before the site had the request.
	header http.Header
	path   string

	// stop ends the site's work.
	stop context.CancelFunc

	discarded int
}

// begin settles the response if that is still to do, and reports whether the
// visitor gets it.
func (w *response) begin(body []byte) bool {
	if !w.started {
		w.started = true
		if w.settle(body) && w.sniffing {
			w.sendHeader()
		}
	}
	return w.withheld == nil
}

func (w *response) sendHeader() {
	x := w.x
	if w.private {
		x.w.WritePrivateHeader(w.status)
	} else {
		x.w.WriteHeader(w.status)
	}
	if x.g.cfg.Scope.Shop != nil && !x.coverage.Excepted && reply.HasLabel(x.w.Header()) {
		x.g.symptoms.Report(symptom.LateLabel)
	}
}

func (w *response) Header() http.Header {
	if w.withheld != nil {
		return w.withheld
	}
	return w.x.w.Header()
}

func (w *response) WriteHeader(status int) {
	switch {
	case status < http.StatusOK && status != http.StatusSwitchingProtocols:
		// Early hints come before any label, and would give part of the page away.
		if w.fallback == nil || w.x.g.cfg.ReportOnly {
			reply.DropLabels(w.Header())
			w.x.w.WriteHeader(status)
		}
	case w.started:
		if w.withheld == nil {
			w.x.w.WriteHeader(status)
		}
	case w.sniffing:
	default:
		w.status = status
		w.sniffing = w.x.screened() && status == http.StatusOK && w.Header().Get("Content-Type") == ""
		if !w.sniffing && w.begin(nil) {
			w.sendHeader()
		}
	}
}

func (w *response) Write(p []byte) (int, error) {
	if w.begin(p) {
		return w.x.w.Write(p)
	}
	if w.fallback.discarded += len(p); w.fallback.discarded > maxDiscard {
		return 0, errWithheld
	}
	return len(p), nil
}

// ReadFrom keeps the server's fast path for files.
func (w *response) ReadFrom(r io.Reader) (int64, error) {
	if !w.started && w.x.screened() {
		return io.Copy(struct{ io.Writer }{w}, r) // Write sees the first bytes
	}
	if !w.begin(nil) {
		return 0, errWithheld
	}
	if to, ok := w.x.w.ResponseWriter.(io.ReaderFrom); ok {
		return to.ReadFrom(r)
	}
	return io.Copy(w.x.w.ResponseWriter, r)
}

func (w *response) FlushError() error {
	if w.sniffing && !w.started || !w.begin(nil) {
		return nil
	}
	return http.NewResponseController(w.x.w.ResponseWriter).Flush()
}

func (w *response) Flush() { _ = w.FlushError() }

func (w *response) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if !w.begin(nil) {
		return nil, nil, errWithheld
	}
	return http.NewResponseController(w.x.w.ResponseWriter).Hijack()
}

// Unwrap lets [http.ResponseController] reach the connection's deadlines.
func (w *response) Unwrap() http.ResponseWriter { return w.x.w.ResponseWriter }
