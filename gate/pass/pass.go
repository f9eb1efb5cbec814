package pass

import (
	"math"

	"github.com/caddy-agegate/agegate/internal/wire"
)

// MaxSize is the longest cookie value that Decode looks at.
const MaxSize = 512

// version is the payload's first byte. Passes of every released version must
// go on decoding: each cost a visitor a check and the operator a fee.
const version = 1

type decoded struct {
	site *Site
	pass Pass
}

// Encode returns the cookie value of a pass.
func (s *Site) Encode(p Pass) string { return s.Seal(forPass, marshal(p)) }

// Decode returns the pass in a cookie value, or nil unless this site signed it.
// It does not judge the pass's age. The result is shared: do not change it.
func (s *Site) Decode(value string) *Pass {
	if len(value) > MaxSize {
		return nil
	}
	// A visitor sends the same pass with every request, so only the first pays
	// for the signature.
	if d := s.passes.get(value); d != nil && d.site == s {
		return &d.pass
	}
	payload, ok := s.Open(forPass, value)
	if !ok {
		return nil
	}
	p, ok := unmarshal(payload)
	if !ok {
		return nil
	}
	return &s.passes.put(value, decoded{s, p}).pass
}

func marshal(p Pass) []byte {
	w := wire.Writer{version}
	w.Int(int64(p.Level))
	w.Int(int64(p.Tier))
	w.Int(int64(p.Age))
	w.Time(p.Time)
	w.Time(p.Seen)
	w.Bool(p.Test)
	w.Bool(p.Grace)
	w.Bool(p.Session)
	w.Text(p.Provider)
	return w
}

func unmarshal(payload []byte) (p Pass, ok bool) {
	r := wire.NewReader(payload)
	if r.Int(version) != version {
		return Pass{}, false
	}
	p.Level = Level(r.Int(int64(Identity)))
	p.Tier = Tier(r.Int(int64(Document)))
	p.Age = int(r.Int(math.MaxUint8))
	p.Time, p.Seen = r.Time(), r.Time()
	p.Test, p.Grace, p.Session = r.Bool(), r.Bool(), r.Bool()
	p.Provider = r.Text()
	return p, r.Done() && p.Level >= Human && p.Tier >= Face
}
