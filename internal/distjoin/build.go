package distjoin

import (
	"math"

	"github.com/nearjoin/nearjoin/internal/distance"
	"github.com/nearjoin/nearjoin/internal/geom"
	"github.com/nearjoin/nearjoin/internal/parallel"
	"github.com/nearjoin/nearjoin/internal/rows"
	"github.com/nearjoin/nearjoin/internal/rtree"
)

// leastSlice is the fewest entries that are worth a goroutine.
const leastSlice = 8 << 10

const (
	// scratchPerRow is what a row takes while it is sorted along the curve.
	scratchPerRow = rtree.ScratchPerEntry*9/8 + 8
	// orderPerRow is how much of that is left when the index is made, unless the builder keeps it all.
	orderPerRow = 16
)

// indexBytes is about what a chunk's rows take in an index.
func indexBytes(metric distance.Metric, chunk *rows.Chunk) int64 {
	coordinates := 8 * metric.Axes()
	if _, points := chunk.Shapes.Points(); !points {
		coordinates *= 2
	}
	return int64(chunk.Len() * (coordinates + 8 + 5))
}

// builder makes indexes, and keeps its scratch space from one to the next unless it is for once.
type builder struct {
	once   bool
	metric distance.Metric
	curve  rtree.Builder
}

func (b *builder) inSlices(count int, run func(from, to int)) {
	parallel.Slices(max(min(b.curve.Workers, count/leastSlice), 1), count, func(_, from, to int) { run(from, to) })
}

// build indexes the given rows, none of them empty. It gives nil if there are none.
func (b *builder) build(chunks []*rows.Chunk, refs []rows.Ref) *index {
	if len(refs) == 0 {
		return nil
	}
	x := &index{metric: b.metric, chunks: chunks, points: true}
	points := make([][]geom.Point, len(chunks))
	for i, chunk := range chunks {
		var all bool
		points[i], all = chunk.Shapes.Points()
		x.points = x.points && all
	}
	centre := func(ref rows.Ref) geom.Point {
		if x.points {
			return points[ref.Source][ref.Row]
		}
		return centreOf(chunks[ref.Source].Shapes, int(ref.Row))
	}
	order := b.order(refs, centre)
	if b.once {
		b.curve = rtree.Builder{Workers: b.curve.Workers}
	}
	x.refs = make([]rows.Ref, len(refs))
	entries := newLevel(b.metric, len(refs), x.points)
	b.inSlices(len(refs), func(from, to int) {
		for at := from; at < to; at++ {
			x.refs[at] = refs[uint32(order[at])]
		}
		if x.points {
			entries.setPoints(b.metric, from, x.refs[from:to], points)
			return
		}
		for at := from; at < to; at++ {
			box := b.metric.Around(x.shape(int32(at)))
			entries.set(at, &box)
		}
	})
	b.raise(x, entries)
	return x
}

// setPoints fetches all points before it converts any, so that the cache misses overlap.
func (l *level) setPoints(metric distance.Metric, from int, refs []rows.Ref, points [][]geom.Point) {
	for i, ref := range refs {
		place, point := l.place(from+i), points[ref.Source][ref.Row]
		l.sides[place], l.sides[place+fanout] = point.X, point.Y
	}
	if metric != distance.Sphere {
		return
	}
	for i := range refs {
		sides := l.sides[l.place(from+i):]
		place := metric.Place(geom.Point{X: sides[0], Y: sides[fanout]})
		sides[0], sides[fanout], sides[2*fanout] = place[0], place[1], place[2]
	}
}

func centreOf(shapes *geom.Array, row int) geom.Point {
	box := shapes.Bounds(row)
	return geom.Point{X: box.MinX/2 + box.MaxX/2, Y: box.MinY/2 + box.MaxY/2}
}

// order sorts along the curve. Centres count from a typical one, which keeps
// close places far from the origin apart in float32.
func (b *builder) order(refs []rows.Ref, centre func(rows.Ref) geom.Point) []uint64 {
	p, q, r := centre(refs[0]), centre(refs[len(refs)/2]), centre(refs[len(refs)-1])
	median := func(a, b, c float64) float64 { return max(min(a, b), min(max(a, b), c)) }
	origin := geom.Point{X: median(p.X, q.X, r.X), Y: median(p.Y, q.Y, r.Y)}
	entries := b.curve.Entries(len(refs))
	b.inSlices(len(refs), func(from, to int) {
		for i := from; i < to; i++ {
			point := centre(refs[i])
			x, y := float32(point.X-origin.X), float32(point.Y-origin.Y)
			entries[i].Box = rtree.Box{MinX: x, MinY: y, MaxX: x, MaxY: y}
		}
	})
	return b.curve.Order(entries)
}

// raise builds the levels over the entries.
func (b *builder) raise(x *index, entries level) {
	x.levels = []level{entries}
	for len(x.levels) == 1 || x.levels[len(x.levels)-1].count > 1 {
		height := len(x.levels)
		parents := newLevel(x.metric, (x.levels[height-1].count+fanout-1)/fanout, false)
		parents.numbers = make([]numberRange, parents.count)
		b.inSlices(parents.count, func(from, to int) {
			for at := from; at < to; at++ {
				box, numbers := x.cover(item{int32(height), int32(at)})
				parents.set(at, &box)
				parents.numbers[at] = numbers
			}
		})
		x.levels = append(x.levels, parents)
	}
}

// cover works out what an item's children span.
func (x *index) cover(it item) (box distance.Cuboid, numbers numberRange) {
	l, count := &x.levels[it.level-1], x.children(it)
	sides := l.sides[int(it.at)*l.stride:]
	for axis := range l.axes {
		lows, highs := sides[axis*fanout:][:count], sides[l.high+axis*fanout:][:count]
		low, high := lows[0], -highs[0]
		for i := range lows {
			low, high = min(low, lows[i]), min(high, -highs[i])
		}
		box.Low[axis], box.High[axis] = low, -high
	}
	numbers = numberRange{least: math.MaxInt64}
	for i := range count {
		numbers = numbers.union(x.numbers(it.child(i)))
	}
	return box, numbers
}

func (e *Engine) newBuilder(workers int) *builder {
	return &builder{metric: e.Metric, curve: rtree.Builder{Workers: workers}}
}

// summary is what a directory knows of a block.
type summary struct {
	box     distance.Cuboid
	numbers numberRange
}

func (x *index) summary() summary { return summary{x.box(x.root()), x.numbers(x.root())} }

// directory indexes blocks that are already in curve order. It gives nil if there are none.
func (b *builder) directory(blocks []summary) *index {
	if len(blocks) == 0 {
		return nil
	}
	x, entries := &index{metric: b.metric}, newLevel(b.metric, len(blocks), false)
	for at, block := range blocks {
		entries.set(at, &block.box)
		entries.numbers = append(entries.numbers, block.numbers)
	}
	b.raise(x, entries)
	return x
}
