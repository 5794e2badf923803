package distjoin

import (
	"context"

	"github.com/nearjoin/nearjoin/internal/rows"
	"github.com/nearjoin/nearjoin/spill"
)

// backlog holds the left rows that come before the right side is ready: the first in memory, the rest in a file.
type backlog struct {
	e      *Engine
	chunks []*rows.Chunk
	bytes  int64
	file   *spill.File
}

func (b *backlog) add(chunk *rows.Chunk) error {
	share := int64(backlogShare * float64(b.e.working))
	if b.bytes += chunk.Bytes(); b.bytes <= share {
		b.e.hold(chunk)
		b.chunks = append(b.chunks, chunk)
		return nil
	}
	defer chunk.Release()
	if b.file == nil {
		b.file = b.e.store.NewFile(int(min(share/8, 256<<10)))
	}
	var record []byte
	packer := chunk.Packer()
	for row := range chunk.Len() {
		record = packer.Append(record[:0], row)
		if err := b.file.Append(record); err != nil {
			return err
		}
	}
	return nil
}

// drain hands over all rows, in order.
func (b *backlog) drain(ctx context.Context, take func(*rows.Chunk) error) error {
	defer b.clear()
	for len(b.chunks) > 0 {
		chunk := b.chunks[0]
		b.chunks[0], b.chunks = nil, b.chunks[1:]
		b.e.memory.Shrink(chunk.Bytes())
		if err := take(chunk); err != nil {
			return err
		}
	}
	if b.file == nil {
		return nil
	}
	_, batchBytes := b.e.env.BatchLimits()
	unpacker, remaining := rows.Unpacker{Side: b.e.Sides[rows.Left]}, b.file.Records()
	return eachRecord(ctx, b.file, func(record []byte) error {
		unpacker.Add(record)
		if remaining--; remaining > 0 && unpacker.Bytes() < batchBytes {
			return nil
		}
		chunk, err := unpacker.Chunk(b.e.env.Allocator())
		if err != nil {
			return err
		}
		return take(chunk)
	})
}

func (b *backlog) clear() {
	if b.e.drop(b.chunks...); b.file != nil {
		b.file.Remove()
	}
	b.chunks, b.file = nil, nil
}
