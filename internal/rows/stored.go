package rows

import (
	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// Stored borrows rows that were fetched out of order, and returns them as a
// chunk with the given numbers. They were checked when they were stored, so a
// bad one is an error and not a matter for the graph's policy.
func (s *Side) Stored(mem memory.Allocator, record arrow.Record, numbers []int64) (*Chunk, error) {
	shapes, faults := s.Geometry.Decode(record)
	if len(faults) > 0 {
		return nil, faults[0].Err
	}
	chunk, err := s.chunkOf(mem, record, shapes)
	if err == nil {
		chunk.numbers = numbers
	}
	return chunk, err
}
