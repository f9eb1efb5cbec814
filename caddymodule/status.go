package caddymodule

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/caddy-agegate/agegate/gate"
)

// storeTimeout is how long a report waits for a store.
const storeTimeout = 5 * time.Second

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

	// StoreFile is as it was configured, so empty for the default one.
	StoreFile  string `json:"store_file,omitempty"`
	StoreError string `json:"store_error,omitempty"`

	// Credits are this month's and then today's.
	Credits []gate.Usage `json:"credits,omitempty"`

	gate.Symptoms

	// KeysDiffer is among the warnings too.
	KeysDiffer string   `json:"keys_differ,omitempty"`
	Warnings   []string `json:"warnings,omitempty"`

	// storeHeld is set if the check command finds the file in another's hands.
	storeHeld bool
}

type sourceStatus struct {
	Name  string    `json:"name"`
	Date  time.Time `json:"date,omitzero"`
	Stale bool      `json:"stale,omitempty"`
}

func (a *App) status(ctx context.Context) status {
	s, standings := status{Gates: []gateStatus{}, Files: a.fileStatuses()}, newStandings(ctx)
	for _, site := range a.sites() {
		s.Gates = append(s.Gates, standings.of(site))
	}
	return s
}

func (a *App) fileStatuses() []fileStatus {
	files := []fileStatus{}
	for _, file := range a.files {
		files = append(files, file.status())
	}
	return files
}

// standings remembers the stores that failed, so that a dead one costs a report
// one time-out and not one for each site.
type standings struct {
	ctx    context.Context
	failed map[*openStore]error
}

func newStandings(ctx context.Context) standings { return standings{ctx, map[*openStore]error{}} }

func (st standings) of(s site) gateStatus {
	now, set := time.Now(), s.policy.Rules()
	g := gateStatus{
		Site: s.label, Name: s.name(), ReportOnly: s.ReportOnly, Rules: len(set.Rules(now)),
		Providers: s.gate.Health(), Store: s.store.kind, StoreFile: s.Store.File,
		Symptoms: s.gate.Symptoms(), KeysDiffer: s.store.keyMismatch(), Warnings: s.policy.warnings(set),
	}
	for _, source := range s.policy.Locator.Sources {
		info := source.Info()
		g.Sources = append(g.Sources, sourceStatus{info.Name, info.Date, stale(info, now)})
	}
	if st.failed[s.store] == nil {
		ctx, cancel := context.WithTimeout(st.ctx, storeTimeout)
		defer cancel()
		g.Credits, st.failed[s.store] = s.gate.Credits(ctx)
	}
	if err := cmp.Or(st.failed[s.store], s.store.unwritable()); err != nil {
		g.StoreError = err.Error()
	}
	if g.KeysDiffer != "" {
		g.Warnings = append(g.Warnings, g.KeysDiffer)
	}
	return g
}

// unwritable reports why a local store could not create its file. Until the
// first check it has none, and reads as empty whatever the folder is like.
func (s *openStore) unwritable() error {
	file, local := strings.CutPrefix(s.poolKey, "local ")
	if _, err := os.Stat(file); !local || err == nil {
		return nil
	}
	dir := filepath.Dir(file)
	for _, err := os.Stat(dir); errors.Is(err, fs.ErrNotExist) && dir != filepath.Dir(dir); _, err = os.Stat(dir) {
		dir = filepath.Dir(dir)
	}
	probe, err := os.CreateTemp(dir, ".age-gate-*")
	if refusal, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("store file %s cannot be created: %s: %w", file, dir, refusal.Err)
	}
	return errors.Join(probe.Close(), os.Remove(probe.Name()))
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
