package didit

import (
	"slices"
	"time"

	"github.com/caddy-agegate/agegate/gate/pass"
	"github.com/caddy-agegate/agegate/gate/provider"
)

const approved = "Approved"

// A decision holds only the fields that bear on age. Each step has a status of
// its own, which need not be the session's.
type decision struct {
	ID          string `json:"session_id"`
	Status      string `json:"status"`
	Environment string `json:"environment"`
	Documents   []struct {
		Status string `json:"status"`
		Method string `json:"verification_method"`
		Born   string `json:"date_of_birth"`
	} `json:"id_verifications"`
	Faces []struct {
		Status   string   `json:"status"`
		Estimate *float64 `json:"age_estimation"`
		Warnings []struct {
			Risk string `json:"risk"`
		} `json:"warnings"`
	} `json:"liveness_checks"`
	Matches []step `json:"face_matches"`
}

type step struct {
	Status string `json:"status"`
}

func undecided(status string) bool {
	return slices.Contains([]string{"Not Started", "In Progress", "In Review", "Resubmitted", "Awaiting User"}, status)
}

func (d *decision) result(c provider.Check, now time.Time) provider.Result {
	status := provider.Failed
	switch {
	case undecided(d.Status):
		status = provider.Pending
	case d.Status == "Expired", d.Status == "Kyc Expired":
		status = provider.Expired
	case d.Status != approved && d.Status != "Declined":
	case c.Level != pass.Human && d.showsMinor(c.MinAge, now):
		status = provider.TooYoung
	case d.Status == approved:
		return d.facts(c)
	case c.Level != pass.Human:
		status = d.declined(c)
	}
	return provider.Result{Status: status}
}

// showsMinor also believes a document that was declined.
func (d *decision) showsMinor(minAge int, now time.Time) bool {
	for _, document := range d.Documents {
		born, err := time.Parse(time.DateOnly, document.Born)
		if err == nil && born.Before(now) && born.AddDate(minAge, 0, 0).After(now) {
			return true
		}
	}
	return false
}

// facts reports the approved steps, and the youngest age where they differ.
func (d *decision) facts(c provider.Check) provider.Result {
	r := provider.Result{Status: provider.Complete, Tier: pass.Face}
	for _, face := range d.Faces {
		if face.Status != approved {
			continue
		}
		r.Level = max(r.Level, pass.Human)
		if face.Estimate != nil && (r.Estimate == nil || *face.Estimate < *r.Estimate) {
			r.Level, r.Estimate = pass.Age, face.Estimate
		}
	}
	if c.Level == pass.Human {
		return r // a document alone shows no live person
	}
	for _, document := range d.Documents {
		born, err := time.Parse(time.DateOnly, document.Born)
		if document.Status != approved || err != nil {
			continue
		}
		r.Level = pass.Age
		if born.After(r.Born) {
			r.Born = born
		}
		// An id_lookup is a typed number that a register knows.
		if slices.Contains([]string{"", "document", "wallet"}, document.Method) {
			r.Tier = pass.Document
		}
	}
	if r.Tier == pass.Document && slices.Contains(d.Matches, step{approved}) {
		r.Level = pass.Identity
	}
	return r
}

// declined lets a document decide if the face check doubted the age and
// nothing else.
func (d *decision) declined(c provider.Check) provider.Status {
	if len(d.Documents) > 0 {
		return provider.Failed
	}
	status := provider.Failed
	for _, face := range d.Faces {
		for _, warning := range face.Warnings {
			switch {
			case warning.Risk != "AGE_BELOW_MINIMUM" && warning.Risk != "AGE_NOT_DETECTED":
				return provider.Failed
			case face.Estimate != nil && *face.Estimate > 0 && *face.Estimate < float64(c.MinAge-c.Margin):
				return provider.TooYoung
			}
			status = provider.Inconclusive
		}
	}
	return status
}
