package live

import (
	"os"
	"path/filepath"
	"strconv"
	"testing"
)

// number returns a live file that holds 1, and a function that rewrites it.
func number(t *testing.T) (*File[int], func(string)) {
	path := filepath.Join(t.TempDir(), "number")
	write := func(content string) {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("1")
	f, err := Open(path, 8, func(data []byte) (int, error) { return strconv.Atoi(string(data)) })
	if err != nil {
		t.Fatal(err)
	}
	return f, write
}

func poll(t *testing.T, f *File[int], changed, fails bool, value int) {
	t.Helper()
	if got, err := f.Poll(); got != changed || (err != nil) != fails || f.Get() != value {
		t.Fatalf("got changed %v, %v, value %d; want changed %v, error %v, value %d", got, err, f.Get(), changed, fails, value)
	}
}

func TestWriteUnderWayIsNotRead(t *testing.T) {
	f, write := number(t)
	write("22")
	poll(t, f, false, false, 1)
	write("223")
	poll(t, f, false, false, 1)
	poll(t, f, true, false, 223)
	poll(t, f, false, false, 223)
}

func TestBadFileIsReportedOnceAndLeavesTheLastGoodOne(t *testing.T) {
	for name, spoil := range map[string]func(f *File[int], write func(string)) error{
		"unreadable": func(_ *File[int], write func(string)) error { write("two"); return nil },
		"too large":  func(_ *File[int], write func(string)) error { write("123456789"); return nil },
		"missing":    func(f *File[int], _ func(string)) error { return os.Remove(f.Status().Path) },
	} {
		t.Run(name, func(t *testing.T) {
			f, write := number(t)
			poll(t, f, false, false, 1)
			if err := spoil(f, write); err != nil {
				t.Fatal(err)
			}
			poll(t, f, false, false, 1)
			poll(t, f, false, true, 1)
			poll(t, f, false, false, 1)
			if f.Status().Error == "" {
				t.Error("the status shows no error")
			}
			write("1")
			if changed, err := f.Reload(); changed || err != nil || f.Status().Error != "" {
				t.Errorf("after undoing it: changed %v, %v, status %+v", changed, err, f.Status())
			}
		})
	}
}
