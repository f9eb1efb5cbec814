package table

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
)

// A Builder makes a Table from networks, of which the longest prefix wins.
type Builder struct {
	labels []string
	ids    map[string]uint16
	v4, v6 family
}

// NewBuilder returns a Builder in which every address has the label "".
func NewBuilder() *Builder {
	return &Builder{
		labels: []string{""},
		ids:    map[string]uint16{"": 0},
		v4:     family{bounds: []boundary{{}}},
		v6:     family{bounds: []boundary{{}}},
	}
}

// Add labels a network. The networks of each IP version must be masked, and
// come in the order of [netip.Prefix.Compare].
func (b *Builder) Add(network netip.Prefix, label string) error {
	id, ok := b.ids[label]
	if !ok {
		if len(b.labels) == split {
			return errors.New("too many labels")
		}
		id = uint16(len(b.labels))
		b.ids[label], b.labels = id, append(b.labels, label)
	}
	f := &b.v6
	if network.Addr().Is4() {
		f = &b.v4
	}
	if network.Compare(f.last) < 0 {
		return fmt.Errorf("network %s is out of order after %s", network, f.last)
	}
	f.last = network

	first := pointOf(network.Addr())
	last := point{first.hi | math.MaxUint64>>network.Bits(), first.lo | math.MaxUint64>>max(network.Bits()-64, 0)}
	for len(f.open) > 0 && f.open[len(f.open)-1].less(first) {
		f.close()
	}
	f.open = append(f.open, boundary{last, id})
	f.start(first, id)
	return nil
}

// A family flattens the nested networks of one IP version into ranges.
type family struct {
	bounds []boundary
	open   []boundary // the last addresses of the enclosing networks, widest first
	last   netip.Prefix
}

// start begins a range, replacing an empty one and merging with a like one.
func (f *family) start(at point, label uint16) {
	if n := len(f.bounds); f.bounds[n-1].point == at {
		f.bounds = f.bounds[:n-1]
	}
	if n := len(f.bounds); n == 0 || f.bounds[n-1].label != label {
		f.bounds = append(f.bounds, boundary{at, label})
	}
}

// close ends the innermost network, so that the one around it resumes.
func (f *family) close() {
	next := f.open[len(f.open)-1].point
	f.open = f.open[:len(f.open)-1]
	if next.lo++; next.lo == 0 {
		if next.hi++; next.hi == 0 {
			return // the end of the address space
		}
	}
	var label uint16
	if n := len(f.open); n > 0 {
		label = f.open[n-1].label
	}
	f.start(next, label)
}

func (f *family) finish() []boundary {
	for len(f.open) > 0 {
		f.close()
	}
	return f.bounds
}

// Table returns the table. The Builder must not be used again.
func (b *Builder) Table() *Table {
	t := &Table{labels: b.labels}
	var starts []uint64
	var labels []uint16
	add := func(start uint64, label uint16) {
		starts, labels = append(starts, start), append(labels, label)
	}
	for _, r := range b.v4.finish() {
		add(r.hi>>32, r.label)
	}
	t.index4(starts, labels)

	starts, labels = starts[:0], labels[:0]
	bounds := b.v6.finish()
	for i := 0; i < len(bounds); {
		first, end := bounds[i], i+1
		for end < len(bounds) && bounds[end].hi == first.hi {
			end++
		}
		if last := bounds[end-1]; last.lo == 0 {
			add(first.hi, first.label)
		} else {
			add(first.hi, split)
			if first.lo != 0 {
				t.fine = append(t.fine, boundary{point{hi: first.hi}, bounds[i-1].label})
			}
			t.fine = append(t.fine, bounds[i:end]...)
			if next := first.hi + 1; next != 0 && (end == len(bounds) || bounds[end].hi != next) {
				add(next, last.label)
			}
		}
		i = end
	}
	t.index6(slices.Clone(starts), slices.Clone(labels))
	return t
}
