package local

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"time"

	bolt "go.etcd.io/bbolt"
)

// The file has three buckets. Numbers are big-endian, and times are Unix
// milliseconds.
//
//	meta     "format" → version
//	records  kind, key → CRC-32 of the key and the rest, expiry, value
//	expiry   expiry, kind, key → nothing
const formatVersion = 1

var (
	metaBucket    = []byte("meta")
	recordsBucket = []byte("records")
	expiryBucket  = []byte("expiry")
	formatKey     = []byte("format")
)

const (
	kindValue   = 'v'
	kindCounter = 'c'
	kindEntry   = 't'

	sumSize  = 4
	timeSize = 8
	maxKey   = bolt.MaxKeySize - timeSize
)

func recordKey(kind byte, key string) []byte { return append([]byte{kind}, key...) }

// A record with a nil value is absent. Its value may point into the file, and
// so lasts only as long as the transaction.
type record struct {
	value   []byte
	expires int64
}

func (r record) encode(key []byte) []byte {
	data := make([]byte, sumSize, sumSize+timeSize+len(r.value))
	data = append(binary.BigEndian.AppendUint64(data, uint64(r.expires)), r.value...)
	binary.BigEndian.PutUint32(data, checksum(key, data[sumSize:]))
	return data
}

func decode(key, data []byte) (record, error) {
	if data == nil {
		return record{}, nil
	}
	if len(data) < sumSize+timeSize || binary.BigEndian.Uint32(data) != checksum(key, data[sumSize:]) {
		return record{}, fmt.Errorf("%w: a record fails its checksum", errDamaged)
	}
	return record{data[sumSize+timeSize:], int64(binary.BigEndian.Uint64(data[sumSize:]))}, nil
}

// checksum exists because bbolt sums only its header pages.
func checksum(key, data []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, data)
}

func expiryKey(key []byte, expires int64) []byte {
	return append(binary.BigEndian.AppendUint64(nil, uint64(expires)), key...)
}

// A txn is a transaction on records. Its buckets are nil if it reads a store
// that nobody has written to.
type txn struct {
	records, expiry *bolt.Bucket
	now             int64

	changed bool // there is something to commit
	dropped bool // a record was replaced or removed
}

func newTxn(tx *bolt.Tx) (*txn, error) {
	t := &txn{records: tx.Bucket(recordsBucket), expiry: tx.Bucket(expiryBucket), now: time.Now().UnixMilli()}
	if t.records != nil || !tx.Writable() {
		return t, nil
	}
	meta, err := tx.CreateBucket(metaBucket)
	if err != nil {
		return nil, err
	}
	if t.records, err = tx.CreateBucket(recordsBucket); err != nil {
		return nil, err
	}
	if t.expiry, err = tx.CreateBucket(expiryBucket); err != nil {
		return nil, err
	}
	return t, meta.Put(formatKey, []byte{formatVersion})
}

// checkFormat accepts this version's layout, or a file with nothing in it.
func checkFormat(tx *bolt.Tx) error {
	if first, _ := tx.Cursor().First(); first == nil {
		return nil
	}
	var version []byte
	if meta := tx.Bucket(metaBucket); meta != nil {
		version = meta.Get(formatKey)
	}
	switch {
	case len(version) > 0 && version[0] > formatVersion:
		return fmt.Errorf("%w (format %d; this one reads %d)", errNewer, version[0], formatVersion)
	case !bytes.Equal(version, []byte{formatVersion}), tx.Bucket(recordsBucket) == nil, tx.Bucket(expiryBucket) == nil:
		return fmt.Errorf("%w: it is not laid out as a store", errDamaged)
	}
	return nil
}

func (t *txn) after(ttl time.Duration) int64 { return t.now + ttl.Milliseconds() }

// get returns a record, unless it has expired.
func (t *txn) get(key []byte) (record, error) {
	if t.records == nil {
		return record{}, nil
	}
	r, err := decode(key, t.records.Get(key))
	if r.expires <= t.now {
		return record{}, err
	}
	return r, nil
}

// set replaces a record. One that is absent or expired removes it.
func (t *txn) set(key []byte, r record) error {
	old, err := decode(key, t.records.Get(key))
	if err != nil {
		return err
	}
	if old.value != nil {
		if err := t.drop(expiryKey(key, old.expires)); err != nil {
			return err
		}
	}
	if r.value == nil || r.expires <= t.now {
		return nil
	}
	t.changed = true
	if err := t.expiry.Put(expiryKey(key, r.expires), nil); err != nil {
		return err
	}
	return t.records.Put(key, r.encode(key))
}

// drop removes a record, given its key in the expiry bucket.
func (t *txn) drop(indexKey []byte) error {
	t.changed, t.dropped = true, true
	if err := t.expiry.Delete(indexKey); err != nil {
		return err
	}
	return t.records.Delete(indexKey[timeSize:])
}
