package page

import (
	"encoding/hex"
	"fmt"
	"math"
	"strings"
)

// A colour is red, green and blue in sRGB.
type colour [3]byte

var (
	black = colour{}
	white = colour{0xff, 0xff, 0xff}

	// The backgrounds of gate.css that leave a link the least contrast.
	lightTint = colour{0xf3, 0xf5, 0xf8}
	darkTint  = colour{0x21, 0x2b, 0x3a}
)

// readable is the contrast that WCAG 2.2 AA asks of text.
const readable = 4.5

func parseColour(s string) (colour, error) {
	digits := strings.TrimPrefix(s, "#")
	if len(digits) == 3 {
		digits = string([]byte{digits[0], digits[0], digits[1], digits[1], digits[2], digits[2]})
	}
	rgb, err := hex.DecodeString(digits)
	if err != nil || len(rgb) != 3 {
		return black, fmt.Errorf("accent %q: write the colour in hex, such as 7a1f5c", s)
	}
	return colour(rgb), nil
}

func (c colour) String() string { return "#" + hex.EncodeToString(c[:]) }

// luminance is WCAG's relative luminance.
func (c colour) luminance() (sum float64) {
	for i, weight := range [...]float64{0.2126, 0.7152, 0.0722} {
		v := float64(c[i]) / 255
		if v <= 0.04045 {
			sum += weight * v / 12.92
		} else {
			sum += weight * math.Pow((v+0.055)/1.055, 2.4)
		}
	}
	return sum
}

func contrast(a, b colour) float64 {
	x, y := a.luminance()+0.05, b.luminance()+0.05
	return max(x, y) / min(x, y)
}

// opposite returns whichever of black and white reads better on c. One always
// reads well enough.
func (c colour) opposite() colour {
	if contrast(c, white) >= readable {
		return white
	}
	return black
}

// readableOn returns c, darkened or lightened just enough to read on background.
func (c colour) readableOn(background colour) colour {
	const steps = 50
	towards, mixed := background.opposite(), c
	for step := 1; contrast(mixed, background) < readable; step++ {
		for i := range mixed {
			mixed[i] = byte((int(c[i])*(steps-step) + int(towards[i])*step) / steps)
		}
	}
	return mixed
}

// accentStyle keeps the operator's colour for buttons, and adjusts the rest.
func accentStyle(accent colour) string {
	return fmt.Sprintf(":root { --accent: %s; --on-accent: %s; --link: %s; }\n"+
		"@media (prefers-color-scheme: dark) { :root { --link: %s; } }\n",
		accent, accent.opposite(), accent.readableOn(lightTint), accent.readableOn(darkTint))
}
