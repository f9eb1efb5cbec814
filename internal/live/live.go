// Package live keeps the parsed form of a file current while it is in use.
//
// It polls rather than subscribes, because one stat sees an edit in place, a
// rename and a swapped symlink alike, on any file system.
package live

import (
	"crypto/sha256"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/caddy-agegate/agegate/internal/textfile"
)

// Interval is how often Poll should be called.
const Interval = 300 * time.Millisecond

// Watched is a [File] of any type.
type Watched interface {
	// Poll reloads the file if it has changed and then held still since the last
	// poll, so that a write under way is not read. An error is returned once.
	Poll() (changed bool, err error)

	// Reload reads the file now.
	Reload() (changed bool, err error)

	Status() Status
}

// Status is how a file stands.
type Status struct {
	Path string `json:"path"`

	// Loaded is when the content in use was read.
	Loaded time.Time `json:"loaded"`

	// Error is why the file on disk is not the one in use.
	Error string `json:"error,omitempty"`
}

// A File holds the last good content of a file.
type File[T any] struct {
	path  string
	limit int64
	parse func([]byte) (T, error)
	value atomic.Pointer[T]

	mu         sync.Mutex
	read, seen os.FileInfo // at the last read and the last poll; nil if missing
	sum        [sha256.Size]byte
	status     Status
}

// Open reads and parses a file of at most limit bytes. Errors from parse
// should name the file.
func Open[T any](path string, limit int64, parse func([]byte) (T, error)) (*File[T], error) {
	f := &File[T]{path: path, limit: limit, parse: parse, status: Status{Path: path}}
	if _, err := f.Reload(); err != nil {
		return nil, err
	}
	return f, nil
}

// Get returns the last good content. It takes no lock.
func (f *File[T]) Get() T { return *f.value.Load() }

// Poll implements [Watched].
func (f *File[T]) Poll() (bool, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	before := f.seen
	f.seen = f.stat()
	if same(f.seen, f.read) || !same(f.seen, before) {
		return false, nil
	}
	return f.reload()
}

// Reload implements [Watched].
func (f *File[T]) Reload() (bool, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.reload()
}

// Status implements [Watched].
func (f *File[T]) Status() Status {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.status
}

func (f *File[T]) reload() (changed bool, err error) {
	defer func() {
		f.status.Error = ""
		if err != nil {
			f.status.Error = err.Error()
		}
	}()
	f.read = f.stat()
	data, err := textfile.Read(f.path, f.limit)
	if err != nil {
		return false, err
	}
	if !same(f.read, f.stat()) {
		return false, fmt.Errorf("%s changed while it was read", f.path)
	}
	sum := sha256.Sum256(data)
	if sum == f.sum {
		return false, nil
	}
	value, err := f.parse(data)
	if err != nil {
		return false, err
	}
	f.value.Store(&value)
	f.sum, f.status.Loaded = sum, time.Now()
	return true, nil
}

func (f *File[T]) stat() os.FileInfo {
	info, err := os.Stat(f.path)
	if err != nil {
		return nil
	}
	return info
}

func same(a, b os.FileInfo) bool {
	if a == nil || b == nil {
		return a == b
	}
	return os.SameFile(a, b) && a.Size() == b.Size() && a.Mode() == b.Mode() && a.ModTime().Equal(b.ModTime())
}
