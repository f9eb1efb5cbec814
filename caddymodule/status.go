package caddymodule

import (
	"cmp"
	"context"
	"time"

	"github.com/caddy-agegate/agegate/gate"
)

// status is the reply of GET /age-gate/status. It holds no secret.
type status struct {
	Gates []gateStatus `json:"gates"`
	Files []fileStatus `json:"files"`
}

type gateStatus struct {
	Site       string         `json:"site"`
	Name       string         `json:"name"`
	ReportOnly bool           `json:"report_only,omitempty"`
	Rules      int            `json:"rules"`
	Sources    []sourceStatus `json:"sources"`
	Providers  []gate.Health  `json:"providers"`
	Store      string         `json:"store"`
	StoreError string         `json:"store_error,omitempty"`

	// Credits are this month's and then today's.
	Credits  []gate.Usage `json:"credits,omitempty"`
	Warnings []string     `json:"warnings,omitempty"`
}

type sourceStatus struct {
	Name  string    `json:"name"`
	Date  time.Time `json:"date,omitzero"`
	Stale bool      `json:"stale,omitempty"`
}

func (a *App) status(ctx context.Context) status {
	// One limit for all, so that a dead store does not cost each site a time-out.
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	s := status{Gates: []gateStatus{}, Files: []fileStatus{}}
	for _, site := range a.sites() {
		s.Gates = append(s.Gates, site.status(ctx))
	}
	for _, file := range a.files {
		s.Files = append(s.Files, file.status())
	}
	return s
}

func (s site) status(ctx context.Context) gateStatus {
	now, set := time.Now(), s.policy.Rules()
	g := gateStatus{
		Site: s.address(), Name: s.name(), ReportOnly: s.ReportOnly, Rules: len(set.Rules(now)),
		Providers: s.gate.Health(), Store: s.store.kind, Warnings: s.policy.warnings(set),
	}
	for _, source := range s.policy.Locator.Sources {
		info := source.Info()
		g.Sources = append(g.Sources, sourceStatus{info.Name, info.Date, stale(info, now)})
	}
	var err error
	if g.Credits, err = s.gate.Credits(ctx); err != nil {
		g.StoreError = err.Error()
	}
	if mismatch := s.store.keyMismatch(); mismatch != "" {
		g.Warnings = append(g.Warnings, mismatch)
	}
	return g
}

// reloadReport is the reply of POST /age-gate/reload.
type reloadReport struct {
	Files []fileStatus `json:"files"`

	// Error is that of the first file that was refused.
	Error string `json:"error,omitempty"`
}

func (a *App) reload() reloadReport {
	report := reloadReport{Files: []fileStatus{}}
	for _, w := range a.files {
		changed := w.load(w.file.Reload)
		file := w.status()
		file.Changed = changed
		report.Files, report.Error = append(report.Files, file), cmp.Or(report.Error, file.Error)
	}
	return report
}
