package local

import (
	"encoding/binary"
	"fmt"
	"math"

	bolt "go.etcd.io/bbolt"
)

// The layout of bbolt's pages, in its file format 2.
const (
	headerSize     = 16 // id, flags, count, overflow
	elementSize    = 16
	bucketSize     = 16 // root page, sequence
	freelistOffset = headerSize + 32
	branchPage     = 0x01
	leafPage       = 0x02
	freelistPage   = 0x10
	bucketElement  = 0x01
)

var native = binary.NativeEndian

// checkPages makes sure that the pages form a tree within the file. Some damage
// cannot be caught later: a loop overflows the stack, and a wild length uses up
// memory. bbolt's own check would fault in a goroutine that cannot be guarded.
func checkPages(f *file, tx *bolt.Tx) error {
	info, err := f.handle.Stat()
	if err != nil {
		return err
	}
	if info.Size() < tx.Size() {
		return fmt.Errorf("%w: it is cut short, at %d of %d bytes", errDamaged, info.Size(), tx.Size())
	}
	size := int64(f.db.Info().PageSize)
	w := walk{file: f, pageSize: size, seen: make([]bool, tx.Size()/size), todo: []uint64{uint64(tx.Cursor().Bucket().Root())}}
	for len(w.todo) > 0 {
		id := w.todo[len(w.todo)-1]
		w.todo = w.todo[:len(w.todo)-1]
		if err := w.visit(id, w.node); err != nil {
			return err
		}
	}
	var freelist [8]byte
	if _, err := f.handle.ReadAt(freelist[:], int64(tx.ID()%2)*size+freelistOffset); err != nil {
		return err
	}
	if id := native.Uint64(freelist[:]); id != math.MaxUint64 {
		return w.visit(id, w.freelist)
	}
	return nil
}

// A walk reads copies of pages. An index out of range is damage too: it
// panics, under guard.
type walk struct {
	file     *file
	pageSize int64
	seen     []bool
	todo     []uint64
}

// mark reports whether a page exists and had no other use.
func (w *walk) mark(id uint64) bool {
	if id < 2 || id >= uint64(len(w.seen)) || w.seen[id] {
		return false
	}
	w.seen[id] = true
	return true
}

func (w *walk) visit(id uint64, valid func(page []byte) bool) error {
	malformed := func() error { return fmt.Errorf("%w: page %d is malformed", errDamaged, id) }
	if !w.mark(id) {
		return malformed()
	}
	page := make([]byte, w.pageSize)
	if _, err := w.file.handle.ReadAt(page, int64(id)*w.pageSize); err != nil {
		return err
	}
	if overflow := uint64(native.Uint32(page[12:])); overflow > 0 {
		for i := range overflow {
			if !w.mark(id + 1 + i) {
				return malformed()
			}
		}
		page = make([]byte, int64(1+overflow)*w.pageSize)
		if _, err := w.file.handle.ReadAt(page, int64(id)*w.pageSize); err != nil {
			return err
		}
	}
	if native.Uint64(page) != id || !valid(page) {
		return malformed()
	}
	return nil
}

func (w *walk) node(page []byte) bool {
	flags, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if flags != leafPage && (flags != branchPage || count == 0) {
		return false
	}
	for i := range count {
		element := page[headerSize+i*elementSize:]
		field := func(n int) uint64 { return uint64(native.Uint32(element[4*n:])) }
		if flags == branchPage {
			if field(0)+field(1) > uint64(len(element)) {
				return false
			}
			w.todo = append(w.todo, native.Uint64(element[8:]))
			continue
		}
		start := field(1) + field(2)
		end := start + field(3)
		if field(1) < elementSize || end > uint64(len(element)) || field(0) > bucketElement ||
			field(0) == bucketElement && !w.bucket(element[start:end:end]) {
			return false
		}
	}
	return true
}

func (w *walk) bucket(value []byte) bool {
	if root := native.Uint64(value); root != 0 {
		w.todo = append(w.todo, root)
		return true
	}
	inline := value[bucketSize:]
	return native.Uint16(inline[8:]) == leafPage && w.node(inline)
}

func (w *walk) freelist(page []byte) bool {
	count, ids := uint64(native.Uint16(page[10:])), page[headerSize:]
	if count == math.MaxUint16 {
		count, ids = native.Uint64(ids), ids[8:]
	}
	for i := range count {
		if !w.mark(native.Uint64(ids[8*i:])) {
			return false
		}
	}
	return native.Uint16(page[8:]) == freelistPage
}
