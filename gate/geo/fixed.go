package geo

// Fixed returns a source that gives every visitor the same location.
func Fixed(l Location) Source { return &fixedSource{l, "fixed " + string(l)} }

type fixedSource struct {
	location Location
	name     string
}

func (s *fixedSource) Locate(Query) Answer { return Answer{Location: s.location} }

// Subdivides is false only where the visitor is in the country and the
// subdivision is left open. No rule for another country can be missed.
func (s *fixedSource) Subdivides(l Location) bool { return s.location != l.Country() }

func (s *fixedSource) Info() Info { return Info{Name: s.name, LocationOnly: true} }
