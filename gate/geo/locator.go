package geo

import "slices"

// A Finding is an answer with the source that gave it. The zero Finding means
// that no source knows.
type Finding struct {
	Location Location

	// Anonymous is set for a VPN, proxy or Tor address. Location is then "".
	Anonymous bool

	Source Source
}

// A Locator combines sources. It is safe for concurrent use while its fields
// do not change.
type Locator struct {
	// Sources are asked in order.
	Sources []Source

	// All asks for every source's answer, so that the caller can apply the
	// strictest rule among them. Otherwise the first source that knows wins.
	All bool
}

// Locate returns at least one finding, and exactly one unless All is set. It
// overwrites buf, and allocates nothing if that has room for one a source.
//
// An answer of a country alone gives way to a subdivision of that country from
// another source: it does not contradict it, and is so common that keeping it
// would hold most visitors to their country's strictest rule.
//
// If any source says Anonymous, that is the only finding.
func (l *Locator) Locate(q Query, buf []Finding) []Finding {
	found := buf[:0]
	for _, source := range l.Sources {
		settled := !l.All && len(found) > 0
		if settled && !mayRefine(source, found[0].Location) && source.Info().LocationOnly {
			continue
		}
		answer := source.Locate(q)
		finding := Finding{Location: answer.Location, Source: source}
		switch {
		case answer.Anonymous:
			return append(found[:0], Finding{Anonymous: true, Source: source})
		case answer.Location == "":
		case !settled:
			found = append(found, finding)
		case refines(answer.Location, found[0].Location):
			found[0] = finding
		}
	}
	if len(found) == 0 {
		return append(found, Finding{})
	}
	for i := len(found) - 1; i >= 0; i-- {
		if slices.ContainsFunc(found, func(f Finding) bool { return refines(f.Location, found[i].Location) }) {
			found = slices.Delete(found, i, i+1)
		}
	}
	return found
}

func mayRefine(source Source, l Location) bool { return l == l.Country() && source.Subdivides(l) }

// refines reports whether l is a subdivision of country.
func refines(l, country Location) bool { return l != country && l.Country() == country }
