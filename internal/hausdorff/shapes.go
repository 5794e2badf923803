package hausdorff

import (
	"context"

	"github.com/nearjoin/nearjoin/internal/geom"
	"github.com/nearjoin/nearjoin/internal/parallel"
	"github.com/nearjoin/nearjoin/internal/rows"
	"github.com/nearjoin/nearjoin/internal/rtree"
)

const (
	// shapeBytes is what a shape takes beside its vertices, with its share of a k-d tree.
	shapeBytes = 640
	// bucketShapes is the most shapes in a leaf of that tree.
	bucketShapes = 8
	// deepestMidpoint is the depth from which a bucket is halved by count.
	deepestMidpoint = 64
)

// shape is one row, ready to be compared.
type shape struct {
	tree    *tree
	profile profile
	slack   float64
	ref     rows.Ref
	number  int64
}

// block is a run of a table's shapes.
type block struct {
	chunks []*rows.Chunk
	shapes []shape
	bytes  int64
	root   *bucket // nil until it is searched
}

// bucket is a node of a k-d tree over profiles.
type bucket struct {
	low, high profile
	shapes    []*shape
	halves    [2]*bucket
}

func (b *block) buckets() *bucket {
	if b.root == nil {
		shapes := make([]*shape, len(b.shapes))
		for i := range shapes {
			shapes[i] = &b.shapes[i]
		}
		b.root = newBucket(shapes, 0)
	}
	return b.root
}

func newBucket(shapes []*shape, depth int) *bucket {
	b := &bucket{low: shapes[0].profile, high: shapes[0].profile, shapes: shapes}
	for _, s := range shapes {
		for i, measure := range &s.profile {
			b.low[i], b.high[i] = min(b.low[i], measure), max(b.high[i], measure)
		}
	}
	if len(shapes) <= bucketShapes {
		return b
	}
	widest := 0
	for i := range b.low {
		if b.high[i]-b.low[i] > b.high[widest]-b.low[widest] {
			widest = i
		}
	}
	below, middle := 0, (b.low[widest]+b.high[widest])/2
	for i, s := range shapes {
		if s.profile[widest] < middle {
			shapes[i], shapes[below] = shapes[below], s
			below++
		}
	}
	if below == 0 || depth >= deepestMidpoint {
		below = len(shapes) / 2
	}
	b.halves = [2]*bucket{newBucket(shapes[:below], depth+1), newBucket(shapes[below:], depth+1)}
	return b
}

// shelf lends a table's shapes in blocks, and keeps the block if there is only one.
type shelf struct {
	*table
	only *block
}

func (s *shelf) close() {
	if s.only != nil {
		s.drop(s.only)
		s.only = nil
	}
}

func (s *shelf) drop(b *block) {
	releaseChunks(b.chunks)
	s.memory.Shrink(b.bytes)
}

// eachBlock leaves out the rows that have too few vertices to have a distance.
func (s *shelf) eachBlock(ctx context.Context, p *profiler, leastVertices int64, take func(*block) error) error {
	if s.only != nil {
		return take(s.only)
	}
	b, first := &block{}, true
	defer func() { s.drop(b) }()
	var room []geom.Point
	err := s.each(ctx, func(chunk *rows.Chunk) error {
		for row := range chunk.Len() {
			if room = appendRow(room[:0], chunk.Shapes, row); int64(len(room)) < leastVertices {
				continue
			}
			if b.bytes >= s.memory.Limit()/4 {
				if err := take(s.prepare(b, p)); err != nil {
					return err
				}
				s.drop(b)
				b, first = &block{}, false
			}
			s.add(b, chunk, row, len(room))
		}
		return nil
	})
	if err != nil || len(b.shapes) == 0 {
		return err
	}
	last := s.prepare(b, p)
	if first {
		s.only, b = b, &block{}
	}
	return take(last)
}

func (s *shelf) add(b *block, chunk *rows.Chunk, row, vertices int) {
	bytes := int64(shapeBytes + treeBytes*vertices)
	if len(b.chunks) == 0 || b.chunks[len(b.chunks)-1] != chunk {
		chunk.Retain()
		if b.chunks = append(b.chunks, chunk); s.file != nil {
			bytes += chunk.Bytes()
		}
	}
	b.shapes = append(b.shapes, shape{ref: rows.Ref{Source: int32(len(b.chunks) - 1), Row: int32(row)}, number: chunk.Number(row)})
	b.bytes += bytes
	s.memory.Grow(bytes)
}

func (b *block) appendVertices(dst []geom.Point, s *shape) []geom.Point {
	return appendRow(dst, b.chunks[s.ref.Source].Shapes, int(s.ref.Row))
}

func (s *shelf) prepare(b *block, p *profiler) *block {
	parallel.Slices(min(s.env.Workers(), len(b.shapes)), len(b.shapes), func(_, from, to int) {
		var points []geom.Point
		var curve rtree.Builder
		for i := from; i < to; i++ {
			shape := &b.shapes[i]
			points = b.appendVertices(points[:0], shape)
			shape.tree = newTree(s.Metric, points, placementOf(s.Normalize, geom.BoxOf(points)), &curve)
			shape.profile, shape.slack = p.measure(shape.tree), p.slack(shape.tree)
		}
	})
	return b
}
