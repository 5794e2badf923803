package multiway

import (
	"math/rand/v2"

	"github.com/nearjoin/nearjoin/internal/geom"
	"github.com/nearjoin/nearjoin/internal/rows"
)

const (
	// A sample has at most one row in rowsPerDraw, within these bounds.
	rowsPerDraw     = 256
	leastDraws      = 64
	mostDraws       = 8192
	mostSampleBytes = 3 << 20
	// A row with more points than this is drawn as its box.
	mostDrawnPoints = 32
	// drawOverhead is what a draw takes while it is surveyed, beside two copies of its geometry.
	drawOverhead = 128
)

// sample is random rows from all of an input, whose length is not known
// beforehand: it thins out as rows come. The input's order cannot bias it.
type sample struct {
	rng       *rand.Rand
	mostBytes int
	// One row in stride is drawn; skip rows pass before the next.
	stride, skip int
	packed       []byte
	draws        []draw

	// rows counts those that meet the where clause.
	rows        int
	columnBytes float64
}

type draw struct {
	end    int // in packed
	points int // of the row itself
}

// newSample gives each input a sequence of its own, since two may be the same file.
// It makes room for an input of about that many rows, if that is known.
func newSample(input, mostBytes, rows int) *sample {
	const usualBytes = 96
	draws := min(drawsFor(rows)*9/8, mostBytes/(2*usualBytes+drawOverhead))
	return &sample{
		rng: rand.New(rand.NewPCG(uint64(input), 1)), mostBytes: mostBytes, stride: 1,
		packed: make([]byte, 0, draws*usualBytes), draws: make([]draw, 0, draws),
	}
}

func drawsFor(rows int) int { return min(max(rows/rowsPerDraw, leastDraws), mostDraws) }

func (s *sample) draw(chunk *rows.Chunk, admitted []bool) {
	count := chunk.Len()
	for _, in := range admitted {
		if !in {
			count--
		}
	}
	s.rows += count
	s.columnBytes += float64(chunk.Bytes()-int64(chunk.Shapes.Bytes())) * float64(count) / float64(chunk.Len())
	for s.rows/s.stride > drawsFor(s.rows) {
		s.halve()
	}
	for ; s.skip < chunk.Len(); s.skip += 1 + s.rng.IntN(2*s.stride-1) {
		if admitted == nil || admitted[s.skip] {
			s.add(chunk.Shapes, s.skip)
		}
		if len(s.draws) > 1 && 2*len(s.packed)+drawOverhead*len(s.draws) > s.mostBytes {
			s.halve()
		}
	}
	s.skip -= chunk.Len()
}

func (s *sample) add(shapes *geom.Array, row int) {
	points := len(shapes.Shape(row).Points)
	if points > mostDrawnPoints {
		shapes, row = rectangle(shapes.Bounds(row)), 0
	}
	s.packed = shapes.AppendPacked(s.packed, row)
	s.draws = append(s.draws, draw{end: len(s.packed), points: points})
}

func rectangle(box geom.Box) *geom.Array {
	var shapes geom.Array
	corners := []geom.Point{{X: box.MinX, Y: box.MinY}, {X: box.MaxX, Y: box.MinY}, {X: box.MaxX, Y: box.MaxY}, {X: box.MinX, Y: box.MaxY}, {X: box.MinX, Y: box.MinY}}
	room, _ := shapes.Extend(len(corners)) // an empty array is not full
	copy(room, corners)
	shapes.EndSolePart(geom.Ring)
	return &shapes
}

// halve keeps one of each two draws.
func (s *sample) halve() {
	packed, draws, start, kept := s.packed[:0], s.draws[:0], 0, 0
	for i, d := range s.draws {
		if i%2 == 0 {
			kept = i + s.rng.IntN(2)
		}
		if i == kept {
			packed = append(packed, s.packed[start:d.end]...)
			draws = append(draws, draw{end: len(packed), points: d.points})
		}
		start = d.end
	}
	s.packed, s.draws, s.stride = packed, draws, 2*s.stride
}

// rate is the share of the rows that were drawn.
func (s *sample) rate() float64 { return float64(max(len(s.draws), 1)) / float64(max(s.rows, 1)) }

func (s *sample) meanPoints() float64 {
	points := 0
	for _, d := range s.draws {
		points += d.points
	}
	return float64(points) / float64(max(len(s.draws), 1))
}

func (s *sample) shapes() *geom.Array {
	var shapes geom.Array
	const pointBytes = 16
	shapes.Grow(len(s.draws), len(s.packed)/pointBytes)
	for rest := s.packed; len(rest) > 0; {
		rest = shapes.Unpack(rest)
	}
	return &shapes
}
