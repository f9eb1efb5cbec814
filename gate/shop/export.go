package shop

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/caddy-agegate/agegate/gate/shop/internal/loose"
)

const (
	// headerWindow is how far into an export its header may be, in bytes.
	headerWindow = 256 << 10

	// maxHeading is how much of a column's heading is read, in bytes.
	maxHeading = 1024
)

// A layout says where an export keeps what the catalog needs.
type layout struct {
	headings []string
	handle   int
	marks    []column
}

// A column holds a metafield or, if field is "", tags.
type column struct {
	index int
	field string
}

// readCSV reads a Shopify product export.
func (c *Catalog) readCSV(name string, text []byte) error {
	start, delimiter := findHeader(text)
	if start < 0 {
		return fmt.Errorf("%s has no column headed Handle or URL handle; give a Shopify product export or JSON", name)
	}
	skipped := bytes.Count(text[:start], []byte("\n"))
	r := newReader(text[start:], delimiter)
	var l layout
	for {
		row, err := r.Read()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			return fmt.Errorf("%s:%d: %w; the file is cut short or badly quoted, so export it again",
				name, skipped+bad.StartLine, bad.Err)
		}
		switch {
		case err != nil:
		// Exports that were joined together repeat the header.
		case l.headings == nil, l.handle < len(row) && row[l.handle] == l.headings[l.handle] && slices.ContainsFunc(row, isTagsHeading):
			l, err = readHeader(row)
		case !slices.ContainsFunc(row, isFilled):
		// Spreadsheets may drop a row's empty cells, but they do end the row.
		case len(row) < len(l.headings) && start+int(r.InputOffset()) == len(text) && text[len(text)-1] != '\n':
			err = fmt.Errorf("the file ends after %d of this row's %d columns; export it again", len(row), len(l.headings))
		default:
			err = c.readRow(&l, row)
		}
		if err != nil {
			line, _ := r.FieldPos(0)
			return fmt.Errorf("%s:%d: %w", name, skipped+line, err)
		}
	}
}

func newReader(text []byte, delimiter rune) *csv.Reader {
	r := csv.NewReader(bytes.NewReader(text))
	r.Comma, r.FieldsPerRecord, r.ReuseRecord = delimiter, -1, true
	r.TrimLeadingSpace = delimiter != '\t'
	return r
}

// findHeader returns the offset of the first line with a handle column, or -1.
// What precedes it is a title or Excel's "sep=;".
func findHeader(text []byte) (start int, delimiter rune) {
	for line := range bytes.Lines(text[:min(len(text), headerWindow)]) {
		if bytes.Contains(bytes.ToLower(line), []byte("handle")) {
			for _, delimiter := range ",;\t|" {
				row, err := newReader(line, delimiter).Read()
				if err == nil && len(row) > 1 && slices.ContainsFunc(row, isHandleHeading) {
					return start, delimiter
				}
			}
		}
		start += len(line)
	}
	return -1, 0
}

func isFilled(cell string) bool { return strings.TrimSpace(cell) != "" }

func isTagsHeading(cell string) bool { return loose.Same(strings.TrimSpace(cell), "tags") }

func isHandleHeading(cell string) bool {
	cell = strings.TrimSpace(cell)
	return loose.Same(cell, "handle") || loose.Same(cell, "url handle")
}

func readHeader(row []string) (layout, error) {
	l := layout{headings: slices.Clone(row), handle: -1}
	for i, heading := range row {
		field, meant := matchHeading(heading)
		if loose.Near(heading, "tags") && !slices.ContainsFunc(row, isTagsHeading) {
			meant = "Tags"
		}
		switch {
		case meant != "":
			return l, fmt.Errorf("unknown column %.80q; did you mean %s?", heading, meant)
		case field != "", isTagsHeading(heading):
			l.marks = append(l.marks, column{i, field})
		case isHandleHeading(heading) && l.handle >= 0:
			return l, fmt.Errorf("columns %d and %d both hold handles; keep one", l.handle+1, i+1)
		case isHandleHeading(heading):
			l.handle = i
		}
	}
	if l.handle < 0 || len(l.marks) == 0 {
		return l, errors.New("the header needs Handle, and Tags or a verifyhuman metafield; export products, not inventory")
	}
	return l, nil
}

// matchHeading is matchMetafield for a heading such as
// "Level (product.metafields.verifyhuman.required_level)". It goes by runs of
// words, so the punctuation between them does not matter.
func matchHeading(heading string) (field, meant string) {
	words := strings.FieldsFunc(heading[:min(len(heading), maxHeading)], isNotWord)
	wanted := []string{identityField, levelField}
	_, meant = matchMetafield(strings.TrimSpace(heading), wanted)
	for start := range words {
		for end := start + 2; end <= min(start+4, len(words)); end++ {
			exact, near := matchMetafield(words[start]+"."+strings.Join(words[start+1:end], ""), wanted)
			if exact != "" {
				return exact, ""
			}
			meant = cmp.Or(meant, near)
		}
	}
	return "", meant
}

// readRow adds a row's marks to its product. The rows of further variants and
// images repeat the handle and leave the marks blank.
func (c *Catalog) readRow(l *layout, row []string) error {
	if slices.ContainsFunc(row[min(len(l.headings), len(row)):], isFilled) {
		return fmt.Errorf("the row has %d columns and the header %d; put quotes around a cell with commas",
			len(row), len(l.headings))
	}
	cell := func(i int) string {
		if i >= len(row) {
			return ""
		}
		return strings.TrimSpace(row[i])
	}
	if cell(l.handle) == "" {
		if slices.ContainsFunc(l.marks, func(m column) bool { return cell(m.index) != "" }) {
			return errors.New("the row has tags or metafields but no handle; fill it in")
		}
		return nil
	}
	product, err := entryFor(c.products, cell(l.handle))
	if err != nil {
		return err
	}
	for _, m := range l.marks {
		if m.field == "" {
			// The clone lets go of the rest of the row.
			product.tags = slices.AppendSeq(product.tags, splitTags(strings.Clone(cell(m.index))))
		} else if err := product.set(m.field, strings.TrimPrefix(cell(m.index), "'")); err != nil {
			return fmt.Errorf("%s: %w", m.field, err)
		}
	}
	return nil
}
