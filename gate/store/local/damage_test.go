package local

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/caddy-agegate/agegate/gate/store"
)

const sampleKeys = 100

func sampleValue(i int) []byte { return bytes.Repeat(fmt.Appendf(nil, "value %d;", i), 20) }

// sample returns a store file, and the offset and number of its branch page.
func sample(t *testing.T) (data []byte, offset int, branch uint64) {
	path := tempPath(t)
	s := open(t, path)
	must(t, s.write(t.Context(), nil, func(tx *txn) (err error) {
		for i := range sampleKeys {
			err = errors.Join(err, tx.set(recordKey(kindValue, fmt.Sprint(i)), record{sampleValue(i), tx.after(time.Hour)}))
		}
		return err
	}))
	var size int64
	must(t, s.file.db.View(func(tx *bolt.Tx) error {
		size, branch = tx.Size(), uint64(tx.Bucket(recordsBucket).Root())
		return nil
	}))
	return content(t, path)[:size], int(branch) * os.Getpagesize(), branch
}

// survives uses a store that may be damaged, and returns what it reported.
// Values may be lost, but never wrong.
func survives(t *testing.T, before, after []byte) (path string, reports []error) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "store.db")
	s := New(path, func(err error) { reports = append(reports, err) })
	defer s.Close()
	if before != nil {
		must(t, os.WriteFile(path, before, 0o600))
		wantValue(t, s, "1", string(sampleValue(1)))
	}
	must(t, os.WriteFile(path, after, 0o600))
	for i := range sampleKeys {
		got, err := s.Get(t.Context(), fmt.Sprint(i))
		if !errors.Is(err, store.ErrNotFound) && !bytes.Equal(got, sampleValue(i)) {
			t.Fatalf("Get(%d) = %q, %v", i, got, err)
		}
	}
	must(t, s.Put(t.Context(), "new", []byte("v"), time.Hour))
	wantValue(t, s, "new", "v")
	return path, reports
}

func wantSetAside(t *testing.T, before, after []byte) {
	t.Helper()
	path, reports := survives(t, before, after)
	aside, _ := filepath.Glob(path + ".damaged-*")
	if len(reports) != 1 || len(aside) != 1 || !strings.Contains(reports[0].Error(), aside[0]) {
		t.Fatalf("reported %v, set aside %v", reports, aside)
	}
	if !bytes.Equal(content(t, aside[0]), after) {
		t.Error("the damaged file was changed")
	}
}

func TestADamagedFileIsSetAside(t *testing.T) {
	good, offset, branch := sample(t)
	page := os.Getpagesize()
	loop := bytes.Clone(good)
	native.PutUint64(loop[offset+headerSize+8:], branch)
	for name, data := range map[string][]byte{
		"text":            []byte("not a database"),
		"zeros":           make([]byte, len(good)),
		"one page":        good[:page],
		"headers only":    good[:2*page],
		"cut in half":     good[:len(good)/2],
		"noise past head": append(bytes.Clone(good[:2*page]), bytes.Repeat([]byte{0xff}, len(good))...),
		"a page loop":     loop,
		"a changed value": bytes.Replace(good, []byte("value 7;"), []byte("value 8;"), 1),
	} {
		t.Run(name, func(t *testing.T) { wantSetAside(t, nil, data) })
	}
}

func TestAFileDamagedWhileOpenIsSetAside(t *testing.T) {
	good, _, _ := sample(t)
	for name, data := range map[string][]byte{
		"emptied":      {},
		"headers only": good[:2*os.Getpagesize()],
		"overwritten":  bytes.Repeat([]byte{0xff}, len(good)),
	} {
		t.Run(name, func(t *testing.T) { wantSetAside(t, good, data) })
	}
}

func TestRandomDamageNeverCrashesOrMisleads(t *testing.T) {
	good, _, _ := sample(t)
	random, page := rand.New(rand.NewPCG(1, 2)), os.Getpagesize()
	for range 150 {
		data := bytes.Clone(good)
		for range 1 + random.IntN(3) { // a page's structure is at its start
			data[random.IntN(len(data)/page)*page+random.IntN(96)] = byte(random.Uint32())
		}
		survives(t, nil, data)
	}
}

func TestSettingAsideNeverReplacesAnEarlierFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "store.db")
	for range 3 {
		must(t, os.WriteFile(path, nil, 0o600))
		_, err := moveAside(path)
		must(t, err)
	}
	if aside, _ := filepath.Glob(path + ".damaged-*"); len(aside) != 3 {
		t.Fatal(aside)
	}
}
