package local

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/caddy-agegate/agegate/gate/store"
)

// A limit on file size fails writes as a full disk does. It binds the whole
// process, so the test runs in one of its own.
func TestAFullDiskIsAnErrorUntilThereIsRoom(t *testing.T) {
	if os.Getenv("AGEGATE_FULL_DISK") == "" {
		cmd := exec.Command(os.Args[0], "-test.run=^"+t.Name()+"$")
		cmd.Env = append(os.Environ(), "AGEGATE_FULL_DISK=1")
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		return
	}
	var usual syscall.Rlimit
	must(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	s, ctx, large := open(t, tempPath(t)), t.Context(), bytes.Repeat([]byte("x"), 1<<20)
	for _, room := range []uint64{5000, 100_000} { // in the header, and later
		must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: room, Max: usual.Max}))
		if err := s.Put(ctx, "large", large, time.Hour); err == nil {
			t.Fatal("the write succeeded")
		}
		if _, err := s.Get(ctx, "large"); !errors.Is(err, store.ErrNotFound) {
			t.Fatal(err)
		}
		must(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual))
		must(t, s.Put(ctx, "small", []byte("v"), time.Hour))
	}
	must(t, s.Put(ctx, "large", large, time.Hour))
	wantValue(t, s, "small", "v")
}
