package rules

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/tailscale/hujson"

	"github.com/caddy-agegate/agegate/internal/textfile"
)

// MaxFileSize is the most bytes that a rules file may have.
const MaxFileSize = 1 << 20

// maxDepth keeps the recursive JSON parser's stack small.
const maxDepth = 64

// A document is a file of JSON with comments, whose values know their lines.
type document struct {
	name     string
	root     hujson.Value
	newlines []int // offsets
}

// A member is a key with its value.
type member struct {
	key    string
	offset int // of the key
	value  hujson.Value
}

func (m member) is(key string) bool { return strings.EqualFold(m.key, key) }

func readDocument(name string, data []byte) (*document, error) {
	if len(data) > MaxFileSize {
		return nil, fmt.Errorf("%s has %d bytes; the limit is %d", name, len(data), MaxFileSize)
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	// Clipping makes append copy, and the parser wants a last comment ended.
	text = append(slices.Clip(bytes.TrimRight(text, " \t\n")), '\n')
	if len(text) == 1 {
		return nil, fmt.Errorf("%s:1: the file is empty: add rules, or stop naming it in the config", name)
	}
	d := &document{name: name}
	for i, c := range text {
		if c == '\n' {
			d.newlines = append(d.newlines, i)
		}
	}
	if err := d.prepare(text); err != nil {
		return nil, err
	}
	if d.root, err = hujson.Parse(text); err != nil {
		return nil, d.syntaxError(err)
	}
	return d, nil
}

// prepare limits nesting, and blanks the no-break spaces that indent text
// copied from a web page. It leaves strings and comments alone.
func (d *document) prepare(text []byte) error {
	depth := 0
	for i := 0; i < len(text); i++ {
		switch rest := text[i:]; {
		case text[i] == '"':
			for i++; i < len(text) && text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case bytes.HasPrefix(rest, []byte("//")):
			i += bytes.IndexByte(rest, '\n')
		case bytes.HasPrefix(rest, []byte("/*")):
			inside, _, _ := bytes.Cut(rest[2:], []byte("*/"))
			i += len(inside) + 3
		case bytes.HasPrefix(rest, []byte("\u00a0")):
			copy(rest, "  ")
		case text[i] == '{', text[i] == '[':
			if depth++; depth > maxDepth {
				return d.errorf(i, "nested more than %d levels deep: look for missing closing brackets", maxDepth)
			}
		case text[i] == '}', text[i] == ']':
			depth--
		}
	}
	return nil
}

// syntaxError rewords the parser's error, which gives its place only as text.
func (d *document) syntaxError(err error) error {
	var line, column int
	if _, scanErr := fmt.Sscanf(err.Error(), "hujson: line %d, column %d:", &line, &column); scanErr != nil {
		return fmt.Errorf("%s: %w", d.name, err)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("%s:%d: the file ends too soon: it is cut short, or lacks a closing bracket or quote", d.name, len(d.newlines))
	}
	cause, _, _ := strings.Cut(errors.Unwrap(err).Error(), "\n")
	mend := "put keys and text in straight double quotes, write true and false in lower case, and begin comments with //"
	switch {
	case strings.Contains(cause, "expecting ','"):
		mend = "a comma is probably missing before this"
	case strings.Contains(cause, "after object name"):
		mend = "put a colon after the key"
	case strings.Contains(cause, "after top-level value"):
		mend = "look for a closing bracket too many"
	}
	return fmt.Errorf("%s:%d: %.100s (column %d): %s", d.name, line, cause, column, mend)
}

// place returns the file and line of an offset.
func (d *document) place(offset int) string {
	before, _ := slices.BinarySearch(d.newlines, offset)
	return fmt.Sprintf("%s:%d", d.name, before+1)
}

func (d *document) errorf(offset int, format string, args ...any) error {
	return located(d.place(offset), fmt.Errorf(format, args...))
}

func (d *document) duplicate(m member, first int) error {
	return d.errorf(m.offset, "%q repeats a key (%s): merge the two", m.key, d.place(first))
}

// members returns an object's members. Any other value has none.
func members(v hujson.Value) []member {
	obj, ok := v.Value.(*hujson.Object)
	if !ok {
		return nil
	}
	out := make([]member, len(obj.Members))
	for i, m := range obj.Members {
		key, _ := text(m.Name)
		out[i] = member{key: strings.TrimSpace(key), offset: m.Name.StartOffset, value: m.Value}
	}
	return out
}

// elements returns a list's elements, or else the value alone.
func elements(v hujson.Value) []hujson.Value {
	if list, ok := v.Value.(*hujson.Array); ok {
		return list.Elements
	}
	return []hujson.Value{v}
}

func isObject(v hujson.Value) bool { return v.Value.Kind() == '{' }
func isList(v hujson.Value) bool   { return v.Value.Kind() == '[' }

func text(v hujson.Value) (string, error) {
	if lit, ok := v.Value.(hujson.Literal); ok && lit.Kind() == '"' {
		return lit.String(), nil
	}
	return "", fmt.Errorf("expected text in double quotes, found %s", show(v))
}

// show names a value in a message.
func show(v hujson.Value) string {
	switch {
	case isObject(v):
		return "an object"
	case isList(v):
		return "a list"
	}
	return fmt.Sprintf("%.40s", hujson.Value{Value: v.Value}.Pack())
}
