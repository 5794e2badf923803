package sources

import (
	"bytes"
	"io"

	"github.com/nearjoin/nearjoin/arrowio"
)

// estimateRows takes the format's own count, or else scales up the lines in a
// few stretches of a text file. It gives 0 for a stream or a compressed file.
func estimateRows(reader *arrowio.Reader, source io.Reader) int64 {
	const stretches, stretchBytes = 8, 16 << 10
	file, isFile := source.(*io.SectionReader)
	if rows, known := reader.Rows(); known || !isFile {
		return rows
	}
	var lines, read int
	stretch := make([]byte, stretchBytes)
	for at := int64(0); at < file.Size(); at += max(file.Size()/stretches, stretchBytes) {
		n, _ := file.ReadAt(stretch, at) // the reader reports a failure
		if at == 0 && (bytes.HasPrefix(stretch, []byte("\x1f\x8b")) || bytes.HasPrefix(stretch, []byte("\x28\xb5\x2f\xfd"))) {
			return 0
		}
		lines, read = lines+bytes.Count(stretch[:n], []byte("\n")), read+n
	}
	return int64(float64(lines) * float64(file.Size()) / float64(max(read, 1)))
}
