package relate

import (
	"math"

	"github.com/nearjoin/nearjoin/internal/geom"
)

func (m *Matcher) intersects(a *geom.Array, i int, b *geom.Array, j int) bool {
	pathA, kindA := a.Path(i)
	pathB, kindB := b.Path(j)
	if pathA != nil && pathB != nil {
		return pathsMeet(pathA, pathB) || encloses(pathA, kindA, pathB[0]) || encloses(pathB, kindB, pathA[0])
	}
	boxA, boxB := a.Bounds(i), b.Bounds(j)
	if !boxA.Meets(boxB) {
		return false
	}
	if boxA.HalfPerimeter() > boxB.HalfPerimeter() {
		a, i, b, j = b, j, a, i
	}
	// A small shape in a large one is common, and one look at the grid settles it.
	kinds := [2]geom.Kinds{a.Kinds(i), b.Kinds(j)}
	if kinds[1].Has(geom.Ring) && m.locator.Locate(b, j, a.Shape(i).Points[0]) != geom.Exterior {
		return true
	}
	return m.shapesMeet(a.Index(i, &m.scratch[0]), b.Index(j, &m.scratch[1]), kinds)
}

func encloses(path []geom.Point, kind geom.Kind, p geom.Point) bool {
	if kind != geom.Ring {
		return false
	}
	odd, _ := geom.CastRay(path, p)
	return odd
}

func (m *Matcher) shapesMeet(x, y *geom.Index, kinds [2]geom.Kinds) bool {
	return subtreesMeet(x, 0, y, 0) ||
		(kinds[1].Has(geom.Ring) && m.anyPartInside(x, y)) || (kinds[0].Has(geom.Ring) && m.anyPartInside(y, x))
}

// anyPartInside assumes that no segments meet, so one point speaks for a path.
func (m *Matcher) anyPartInside(x, area *geom.Index) bool {
	for n := x.Seek(0, area.Box()); n >= 0; n = x.Seek(n+1, area.Box()) {
		if leaf := &x.Nodes[n]; leaf.First && m.locator.Search(area, x.Points[leaf.Start]) != geom.Exterior {
			return true
		}
	}
	return false
}

// subtreesMeet reports whether a segment under node n of x meets one under node k of y.
func subtreesMeet(x *geom.Index, n int, y *geom.Index, k int) bool {
	a, b := &x.Nodes[n], &y.Nodes[k]
	switch {
	case !a.Box.Meets(b.Box):
		return false
	case a.Leaf() && b.Leaf():
		return segmentsMeet(x.Stretch(a), a.Kind.Step(), y.Stretch(b), b.Kind.Step(), b.Box)
	case a.Leaf() || (!b.Leaf() && b.Box.HalfPerimeter() > a.Box.HalfPerimeter()):
		x, n, y, k = y, k, x, n
	}
	first, second := x.Children(n)
	return subtreesMeet(x, first, y, k) || subtreesMeet(x, second, y, k)
}

// segmentsMeet tries every segment of a against every segment of b.
func segmentsMeet(a []geom.Point, stepA int, b []geom.Point, stepB int, boxB geom.Box) bool {
	for i, q := range a[stepA:] {
		p := a[i]
		if !boxB.MeetsBoxOf(p, q) {
			continue
		}
		box := geom.SegmentBox(p, q)
		for j, s := range b[stepB:] {
			if box.MeetsBoxOf(b[j], s) && geom.SegmentsMeet(p, q, b[j], s) {
				return true
			}
		}
	}
	return false
}

// pathsMeet reports whether two plain paths share a point. On such small input a
// mispredicted branch costs more than a determinant, so it computes on which side
// of each edge every vertex of the other path lies, as bits, and tests those.
func pathsMeet(a, b []geom.Point) bool {
	bound := sharedCrossBound(a, b)
	splitsB, sureA := straddles(a, b, bound)
	if sureA && splitsB == 0 {
		return false
	}
	splitsA, sureB := straddles(b, a, bound)
	if !sureA || !sureB {
		return segmentsMeet(a, 1, b, 1, geom.BoxOf(b))
	}
	return splitsB&transpose(splitsA) != 0
}

// sharedCrossBound is at least geom.Cross's bound for any three of the points, as
// no two of them differ by more than reach in X and Y together.
func sharedCrossBound(a, b []geom.Point) float64 {
	o, reach := a[0], 0.0
	for _, path := range [2][]geom.Point{a[1:], b} {
		for _, p := range path {
			reach += math.Abs(p.X-o.X) + math.Abs(p.Y-o.Y)
		}
	}
	// Doubling first makes the bound overflow before a determinant can.
	return (2*reach)*(2*reach)*0x1p-52 + 0x1p-1000
}

// straddles sets bit 8i+j if the ends of edge j of b lie on opposite sides of the
// line through edge i of a. It is sure unless a vertex is too near such a line.
func straddles(a, b []geom.Point, bound float64) (matrix uint64, sure bool) {
	least := uint64(math.MaxUint64) // the bits of the least |determinant|, shifted past the sign
	edges := uint64(1)<<(len(b)-1) - 1
	for i := len(a) - 2; i >= 0; i-- {
		p := a[i]
		dx, dy := a[i+1].X-p.X, a[i+1].Y-p.Y
		var right uint64
		for j := len(b) - 1; j >= 0; j-- {
			det := math.Float64bits(dx*(b[j].Y-p.Y) - dy*(b[j].X-p.X))
			right = right<<1 | det>>63
			least = min(least, det<<1)
		}
		matrix = matrix<<geom.MaxPlain | (right^right>>1)&edges
	}
	return matrix, math.Float64frombits(least>>1) > bound
}

// transpose mirrors an 8×8 matrix of bits by swapping ever larger blocks.
func transpose(m uint64) uint64 {
	t := (m ^ m>>7) & 0x00aa00aa00aa00aa
	m ^= t ^ t<<7
	t = (m ^ m>>14) & 0x0000cccc0000cccc
	m ^= t ^ t<<14
	t = (m ^ m>>28) & 0x00000000f0f0f0f0
	return m ^ t ^ t<<28
}
