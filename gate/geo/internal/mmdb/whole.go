package mmdb

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/oschwald/maxminddb-golang/v2"
)

func damaged(cause error) error {
	return fmt.Errorf("not a whole mmdb file (%w): if it was being written, write it elsewhere and rename it into place", cause)
}

// checkWhole finds the half-written files that still end in metadata: one
// that is being written over an older one, or filled in out of order. The
// library's Verify decodes every record, and refuses ip-location-db's files.
func checkWhole(data []byte, m maxminddb.Metadata) error {
	const separator, hole = 16, 512
	if !slices.Contains([]uint{24, 28, 32}, m.RecordSize) || m.NodeCount > uint(len(data)) {
		return errors.New("its metadata is impossible")
	}
	zeros := make([]byte, hole)
	tree := uint64(m.NodeCount) * uint64(m.RecordSize) / 4
	if tree > uint64(len(data)) || !bytes.HasPrefix(data[tree:], zeros[:separator]) {
		return errors.New("its search tree does not end where its metadata says")
	}
	for block := range slices.Chunk(data, hole) {
		if bytes.Equal(block, zeros) {
			return errors.New("part of it is blank")
		}
	}

	// Where two files' trees meet, some nodes lose their parent.
	hasParent := make([]bool, m.NodeCount+1)
	for node := range slices.Chunk(data[:tree], int(m.RecordSize/4)) {
		left, right := children(node)
		hasParent[min(uint(left), m.NodeCount)] = true
		hasParent[min(uint(right), m.NodeCount)] = true
	}
	if m.NodeCount > 0 && slices.Contains(hasParent[1:m.NodeCount], false) {
		return errors.New("its search tree is in pieces")
	}
	return nil
}

// children returns the two records of a node of 6, 7 or 8 bytes.
func children(node []byte) (left, right uint32) {
	left, right = binary.BigEndian.Uint32(node), binary.BigEndian.Uint32(node[len(node)-4:])
	switch len(node) {
	case 6:
		return left >> 8, right & 0xffffff
	case 7: // the middle byte has the top four bits of each
		return left>>8 | left&0xf0<<20, right & 0xfffffff
	}
	return left, right
}
