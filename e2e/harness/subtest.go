package harness

import "testing"

// For makes the visitor report to a subtest that shares its server.
func (v *Visitor) For(t testing.TB) *Visitor {
	v.t = t
	return v
}
