package wire

import (
	"testing"
	"time"
)

func TestValuesComeBackToTheMillisecond(t *testing.T) {
	at := time.Date(2027, 1, 31, 12, 0, 0, 5_999_999, time.UTC)
	var w Writer
	w.Int(300)
	w.Bool(true)
	w.Text("né")
	w.Time(at)
	w.Duration(90*time.Minute + time.Microsecond)

	r := NewReader(w)
	if r.Int(300) != 300 || !r.Bool() || r.Text() != "né" ||
		!r.Time().Equal(at.Truncate(time.Millisecond)) || r.Duration() != 90*time.Minute || !r.Done() {
		t.Errorf("%x did not read back", []byte(w))
	}
}

func TestOnlyWhatAWriterWouldWriteIsRead(t *testing.T) {
	number, text := func(r *Reader) { r.Int(200) }, func(r *Reader) { r.Text() }
	for name, c := range map[string]struct {
		payload string
		read    func(*Reader)
	}{
		"nothing":           {"", number},
		"past the limit":    {"\xc9\x01", number},
		"a padded number":   {"\x81\x00", number},
		"a cut number":      {"\x81", number},
		"an endless number": {"\xff\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01", number},
		"a byte left over":  {"\x01\x00", number},
		"a cut text":        {"\x03ab", text},
		"a flag of 2":       {"\x02", func(r *Reader) { r.Bool() }},
	} {
		r := NewReader([]byte(c.payload))
		if c.read(r); r.Done() {
			t.Errorf("%s was accepted", name)
		}
	}
}
