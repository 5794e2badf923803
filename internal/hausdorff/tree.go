package hausdorff

import (
	"github.com/nearjoin/nearjoin/internal/distance"
	"github.com/nearjoin/nearjoin/internal/geom"
	"github.com/nearjoin/nearjoin/internal/parallel"
	"github.com/nearjoin/nearjoin/internal/rtree"
)

const (
	// fanout is low, since each child's bounds cost a pass over a queue.
	fanoutBits = 3
	fanout     = 1 << fanoutBits
	// leastSorted is the fewest vertices whose own order, that of a path, is not good enough.
	leastSorted = fanout * fanout
	leastSlice  = 1 << 14
	// treeBytes is what a vertex takes in a tree, and buildBytes what it takes while the tree is built.
	treeBytes, buildBytes = 40, 96
)

// vertex is a place in the metric's space. Numbers follow the input's order, and break all ties.
type vertex struct {
	at     [3]float64
	number int64
}

// node is the smallest box around some vertices, so that each of its faces touches one.
type node struct {
	box   distance.Cuboid
	least int64
}

// item is a node with its position. One at level h is over up to fanout^h vertices.
type item struct {
	node
	level, at int
}

// tree is a packed R-tree over vertices.
type tree struct {
	// levels[h-1] has the nodes of level h, and the last the root alone.
	levels   [][]node
	vertices []vertex
	// pages, if set, holds the vertices and the lowest levels on disk instead.
	pages *pages
}

func (t *tree) root() item { return item{node: t.levels[len(t.levels)-1][0], level: len(t.levels)} }

// newTree indexes some points, which are numbered by their positions.
func newTree(metric distance.Metric, points []geom.Point, place placement, curve *rtree.Builder) *tree {
	t := &tree{vertices: make([]vertex, len(points))}
	var order []uint64
	if len(points) > leastSorted {
		// Counting from one of the points keeps close ones far from the origin apart in float32.
		entries, origin := curve.Entries(len(points)), place.apply(points[len(points)/2])
		inSlices(curve.Workers, len(points), func(from, to int) {
			for i := from; i < to; i++ {
				p := place.apply(points[i])
				x, y := float32(p.X-origin.X), float32(p.Y-origin.Y)
				entries[i].Box = rtree.Box{MinX: x, MinY: y, MaxX: x, MaxY: y}
			}
		})
		order = curve.Order(entries)
	}
	inSlices(curve.Workers, len(points), func(from, to int) {
		// All points are fetched before any is converted, so that the cache misses overlap.
		for i := from; i < to; i++ {
			v, number := &t.vertices[i], i
			if order != nil {
				number = int(uint32(order[i]))
			}
			v.at[0], v.at[1], v.number = points[number].X, points[number].Y, int64(number)
		}
		for i := from; i < to && (place.moves || metric == distance.Sphere); i++ {
			v := &t.vertices[i]
			v.at = metric.Place(place.apply(geom.Point{X: v.at[0], Y: v.at[1]}))
		}
	})
	t.coverVertices(curve.Workers)
	t.raise(1)
	return t
}

func inSlices(workers, count int, run func(from, to int)) {
	if workers = min(workers, count/leastSlice); workers <= 1 {
		run(0, count)
		return
	}
	parallel.Slices(workers, count, func(_, from, to int) { run(from, to) })
}

func groups(count int) int { return (count + fanout - 1) / fanout }

func group[T any](members []T, at int) []T {
	return members[at*fanout : min((at+1)*fanout, len(members))]
}

func (t *tree) coverVertices(workers int) {
	leaves := make([]node, groups(len(t.vertices)))
	inSlices(workers, len(leaves), func(from, to int) {
		for at := from; at < to; at++ {
			vertices := group(t.vertices, at)
			leaf := &leaves[at]
			leaf.least = vertices[0].number
			for i := range vertices {
				leaf.least = min(leaf.least, vertices[i].number)
			}
			for axis := range leaf.box.Low {
				low, high := vertices[0].at[axis], -vertices[0].at[axis]
				for i := range vertices {
					low, high = min(low, vertices[i].at[axis]), min(high, -vertices[i].at[axis])
				}
				leaf.box.Low[axis], leaf.box.High[axis] = low, -high
			}
		}
	})
	t.levels = [][]node{leaves}
}

// raise adds levels until there is a root, and at least so many.
func (t *tree) raise(height int) {
	for below := t.levels[len(t.levels)-1]; len(below) > 1 || len(t.levels) < height; below = t.levels[len(t.levels)-1] {
		parents := make([]node, groups(len(below)))
		for at := range parents {
			children, parent := group(below, at), &parents[at]
			*parent = children[0]
			for i := 1; i < len(children); i++ {
				parent.box.Union(&children[i].box)
				parent.least = min(parent.least, children[i].least)
			}
		}
		t.levels = append(t.levels, parents)
	}
}
