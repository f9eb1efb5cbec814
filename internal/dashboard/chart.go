package dashboard

// A Chart is a funnel's times as bars. Its lengths are percentages of the plot,
// so that it fits any width with no script and no inline style.
type Chart struct {
	// Top is the count at the top edge. It is even, so the middle is whole.
	Top  int
	Bars []Bar

	// Labels name the first, the middle and the last bar.
	Labels [3]string
}

// A Bar is one hour or day.
type Bar struct {
	Row
	X, Width float64
	Pieces   []Piece
}

// A Piece is a rectangle of a bar.
type Piece struct {
	Class     string
	Y, Height float64
}

// Half is the count in the middle of the plot.
func (c Chart) Half() int { return c.Top / 2 }

// Chart stacks how each time's checks ended, in front of the pages shown.
func (f Funnel) Chart() Chart {
	n := len(f.Times)
	c := Chart{Labels: [3]string{f.Times[0].Name, f.Times[n/2].Name, f.Times[n-1].Name}}
	most := 0
	for _, t := range f.Times {
		most = max(most, t.Shown, t.Passed+t.TooYoung+t.Escalated+t.Failed+t.Unfinished())
	}
	c.Top = roundUp(most)
	slot := 100 / float64(n)
	for i, t := range f.Times {
		bar := Bar{Row: t, X: (float64(i) + .15) * slot, Width: .7 * slot}
		below := 0
		stack := func(class string, count int) {
			if below += count; count > 0 {
				bar.Pieces = append(bar.Pieces, Piece{class, 100 - percent(below, c.Top), percent(count, c.Top)})
			}
		}
		stack("shown", t.Shown)
		below = 0
		stack("passed", t.Passed)
		stack("escalated", t.Escalated)
		stack("too_young", t.TooYoung)
		stack("failed", t.Failed)
		stack("unfinished", t.Unfinished())
		c.Bars = append(c.Bars, bar)
	}
	return c
}

// roundUp returns a round, even number that is at least n.
func roundUp(n int) int {
	step := 2
	for n > 50*step {
		step *= 10
	}
	return max((n+step-1)/step, 1) * step
}

// percent is capped, since a check can end in a period in which it did not start.
func percent(part, whole int) float64 {
	if whole == 0 {
		return 0
	}
	return min(100*float64(part)/float64(whole), 100)
}
