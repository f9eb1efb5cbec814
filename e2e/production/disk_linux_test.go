package production

import (
	"testing"

	"golang.org/x/sys/unix"

	h "github.com/caddy-agegate/agegate/e2e/harness"
)

// A file-size limit of nothing fails every write, as a full disk does at its worst.
func TestFullDiskStopsOnlyNewChecks(t *testing.T) {
	t.Parallel()
	s := h.Start(t, h.Config{Gate: roomy})
	tr := startTraffic(t, s)
	var usual unix.Rlimit
	h.Must(t, unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, nil, &usual))
	h.Must(t, unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Max: usual.Max}, nil))

	v := s.Visitor()
	unavailable(t, v.Press(v.Open("/")))
	tr.finishWaiting()
	back := tr.waiting[0].visitor
	returned := back.Open(s.Vendor.Sessions()[1].ReturnURL)
	unavailable(t, returned)
	tr.flow()
	s.AwaitLog("file too large")
	if s.Metric("age_gate_store_errors_total", "local") == 0 {
		t.Error("no error was counted")
	}
	h.Must(t, s.Reload(h.Config{Gate: roomy}))

	h.Must(t, unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &usual, nil))
	h.Contains(t, back.Open(returned.Link("retry")).Body, h.Marker)
	h.Equal(t, "checks lost", tr.settle().lost, 0)
	h.Lacks(t, s.Log(), "damaged")
}
