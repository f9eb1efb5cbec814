package flow

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"net/http"
	"slices"
	"sync"

	"github.com/klauspost/compress/zlib"
	"github.com/skip2/go-qrcode"
)

func writeQR(v *Visit, content string) {
	if v.throttled() {
		return
	}
	// A link to the phone page stays small with medium redundancy, which copes with
	// glare, and which the library works out faster. A wallet's long link takes the
	// least, for the largest squares.
	level := qrcode.Medium
	if len(content) > 150 {
		level = qrcode.Low
	}
	code, err := qrcode.New(content, level)
	if err != nil {
		v.fail(http.StatusBadRequest, "the link is too long for a QR code")
		return
	}
	code.DisableBorder = true // or the library would also score it for each of eight masks
	v.w.Send(http.StatusOK, "image/png", qrPNG(code.Bitmap()))
}

// quietZone is the white border that scanners need, in squares.
const quietZone = 4

// compressors spares each image a megabyte of tables.
var compressors = sync.Pool{New: func() any {
	w, _ := zlib.NewWriterLevel(nil, zlib.BestSpeed) // it fails only for an unknown level
	return w
}}

// qrPNG draws a code in black and white. At eight pixels a square, a square is one
// byte of a row. image/png would go pixel by pixel, on a route that anybody can call.
func qrPNG(squares [][]bool) []byte {
	const scale = 8
	side := len(squares) + 2*quietZone
	rows := make([]byte, 0, side*scale*(1+side))
	for y := range side {
		row := bytes.Repeat([]byte{0xff}, 1+side)
		row[0] = 0 // no filter
		if y >= quietZone && y < side-quietZone {
			for x, black := range squares[y-quietZone] {
				if black {
					row[1+quietZone+x] = 0
				}
			}
		}
		for range scale {
			rows = append(rows, row...)
		}
	}
	var pixels bytes.Buffer
	z := compressors.Get().(*zlib.Writer)
	defer compressors.Put(z)
	z.Reset(&pixels)
	_, _ = z.Write(rows) // a buffer takes every write
	_ = z.Close()

	size := binary.BigEndian.AppendUint32(nil, uint32(side*scale))
	file := appendChunk([]byte("\x89PNG\r\n\x1a\n"), "IHDR", slices.Concat(size, size, []byte{1, 0, 0, 0, 0})) // one bit of grey
	return appendChunk(appendChunk(file, "IDAT", pixels.Bytes()), "IEND", nil)
}

func appendChunk(file []byte, kind string, data []byte) []byte {
	file = binary.BigEndian.AppendUint32(file, uint32(len(data)))
	start := len(file)
	file = append(append(file, kind...), data...)
	return binary.BigEndian.AppendUint32(file, crc32.ChecksumIEEE(file[start:]))
}
