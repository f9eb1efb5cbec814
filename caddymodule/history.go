package caddymodule

import (
	"cmp"
	"context"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/caddy-agegate/agegate/gate"
)

// An export is a request for the history.
type export struct {
	json         bool
	since, until time.Time
	ledgers      []*Handler
}

// newExport reads the parameters format, since, until and name.
func (a *App) newExport(query url.Values) (e export, err error) {
	format := strings.ToLower(cmp.Or(query.Get("format"), "csv"))
	if e.json = format == "json"; !e.json && format != "csv" {
		return e, fmt.Errorf("format %q: use csv or json", format)
	}
	if e.since, err = parseTime(query.Get("since")); err != nil {
		return e, fmt.Errorf("since: %w", err)
	}
	if e.until, err = parseTime(query.Get("until")); err != nil {
		return e, fmt.Errorf("until: %w", err)
	}
	// An export that is empty by mistake would read as proof that nobody was checked.
	if !e.until.IsZero() && !e.since.Before(e.until) {
		return e, errors.New("until must be later than since; it is the first time that is left out")
	}
	name := query.Get("name")
	e.ledgers = slices.DeleteFunc(a.ledgers(), func(h *Handler) bool { return name != "" && h.name() != name })
	if len(e.ledgers) == 0 {
		return e, fmt.Errorf("no gate is named %q", name)
	}
	if !slices.ContainsFunc(e.ledgers, func(h *Handler) bool { return h.retention() > 0 }) {
		return e, errors.New("no history is kept, because the history option is off")
	}
	return e, a.findStoreFiles(e.ledgers)
}

// findStoreFiles is for a command that reads the store itself. Run as another
// user than the server, it looks in another data folder.
func (a *App) findStoreFiles(ledgers []*Handler) error {
	for _, h := range ledgers {
		if started := a.stop != nil; started || h.store.file == "" {
			continue
		}
		if _, err := os.Stat(h.store.file); err != nil {
			return fmt.Errorf("%w; either no check was ever made, or the server runs as another user or with another XDG_DATA_HOME", err)
		}
	}
	return nil
}

func (h *Handler) retention() time.Duration {
	if h.History == nil {
		return defaultRetention
	}
	return time.Duration(*h.History)
}

// write streams the records, newest first within each gate name.
func (e export) write(ctx context.Context, w io.Writer) error {
	var out recordWriter = newCSVWriter(w)
	if e.json {
		out = &jsonWriter{w: w}
	}
	for _, h := range e.ledgers {
		var writeErr error
		err := h.gate.History(ctx, e.since, e.until, func(r gate.Record) bool {
			writeErr = out.write(r, h.name())
			return writeErr == nil
		})
		if err = cmp.Or(err, writeErr); err != nil {
			return err
		}
	}
	return out.close()
}

type recordWriter interface {
	write(r gate.Record, name string) error
	close() error
}

type csvWriter struct{ *csv.Writer }

func newCSVWriter(w io.Writer) csvWriter {
	c := csvWriter{csv.NewWriter(w)}
	// Buffered until the first flush, whose error covers it.
	_ = c.Write([]string{"time", "location", "rule", "provider", "level", "tier", "outcome", "credits", "name"})
	return c
}

func (c csvWriter) write(r gate.Record, name string) error {
	row := []string{
		r.Time.Format(time.RFC3339), string(r.Location), r.Rule, r.Provider,
		strconv.Itoa(int(r.Level)), strconv.Itoa(int(r.Tier)), string(r.Outcome), strconv.Itoa(r.Credits), name,
	}
	for i, cell := range row {
		// A spreadsheet would run it as a formula.
		if cell != "" && strings.ContainsRune("=+-@\t\r", rune(cell[0])) {
			row[i] = "'" + cell
		}
	}
	return c.Write(row)
}

func (c csvWriter) close() error {
	c.Flush()
	return c.Error()
}

// A jsonWriter writes one array, with a record on each line.
type jsonWriter struct {
	w     io.Writer
	begun bool
}

func (j *jsonWriter) write(r gate.Record, name string) error {
	data, err := json.Marshal(struct {
		gate.Record
		Name string `json:"name"`
	}{r, name})
	if err != nil {
		return err
	}
	separator := ","
	if !j.begun {
		separator, j.begun = "[", true
	}
	_, err = fmt.Fprintf(j.w, "%s\n%s", separator, data)
	return err
}

func (j *jsonWriter) close() error {
	end := "\n]\n"
	if !j.begun {
		end = "[]\n"
	}
	_, err := io.WriteString(j.w, end)
	return err
}
