package dashboard

import (
	"maps"
	"sync"
	"time"

	"github.com/caddy-agegate/agegate/gate/geo"
)

const (
	// maxLocations bounds the locations of one hour or day of a tally.
	maxLocations = 512

	// elsewhere stands for the locations beyond that. ISO 3166 leaves it free.
	elsewhere geo.Location = "ZZ"
)

// A Tally counts the gate pages that this process has shown. It is in memory
// because a page load must not write to the store. The zero Tally is ready.
type Tally struct {
	mu    sync.Mutex
	spans map[namedSpan]map[geo.Location]int
}

type namedSpan struct {
	name string
	span
}

// Add counts one page of the gates of a name.
func (t *Tally) Add(name string, l geo.Location, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.spans == nil {
		t.spans = map[namedSpan]map[geo.Location]int{}
	}
	for _, length := range [...]time.Duration{time.Hour, day} {
		key := namedSpan{name, spanAt(now, length)}
		counts := t.spans[key]
		if counts == nil {
			maps.DeleteFunc(t.spans, func(s namedSpan, _ map[geo.Location]int) bool { return s.outOfView(now) })
			counts = map[geo.Location]int{}
			t.spans[key] = counts
		}
		if counts[l] == 0 && len(counts) >= maxLocations {
			counts[elsewhere]++
		} else {
			counts[l]++
		}
	}
}

func (t *Tally) read(name string, s span) table {
	t.mu.Lock()
	defer t.mu.Unlock()
	out := table{}
	for l, n := range t.spans[namedSpan{name, s}] {
		out[cell{location: l}] = Counts{Shown: n}
	}
	return out
}
