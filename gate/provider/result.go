package provider

import (
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
)

// A Status is how a session stands.
type Status string

// The statuses. A verdict has the same ones, with Passed in place of Complete.
const (
	// Pending means that there is no result yet. The zero Status means the same.
	Pending Status = "pending"

	// Complete means that the vendor's checks succeeded. It says nothing of
	// age: the rest of the result does.
	Complete Status = "complete"

	// Passed is only ever a verdict of [Policy.Judge].
	Passed Status = "passed"

	// TooYoung means that the person is under the minimum age.
	TooYoung Status = "too_young"

	// Inconclusive means that a face check could not tell, so a document must.
	Inconclusive Status = "inconclusive"

	// Failed means that the check was refused, abandoned or not understood.
	Failed Status = "failed"

	// Expired means that the session ran out at the vendor.
	Expired Status = "expired"
)

// A Result is what a provider saw. It stays in memory. With status Complete it
// says what was really done, and gives at least one of the facts about age.
type Result struct {
	Status Status

	Level pass.Level
	Tier  pass.Tier

	// AtLeast is an age that the vendor says has been reached.
	AtLeast int

	// Born is the birth date on a document, at midnight UTC.
	Born time.Time

	// Estimate is the age in years that a face suggests.
	Estimate *float64

	// MinorProbability is the chance, from 0 to 1, that a face is under 18.
	MinorProbability *float64
}
