// Package histogram describes where several sets of boxes lie, on one grid, so
// that the sizes of their joins can be estimated cell by cell (Mamoulis and
// Papadias §4.3; Jacox §2.7). Of this module it imports only geom.
package histogram

import (
	"math"
	"math/bits"
	"slices"

	"github.com/nearjoin/nearjoin/internal/geom"
)

const (
	boxesPerCell = 6
	mostSide     = 50
	// cellsPerBox bounds the cells, summed over all subsets, that Affinities visits for each box.
	cellsPerBox = 64
	// boxesPerLine is how many boxes are sorted for each line of the grid.
	boxesPerLine = 16
	// haze is the share of a set that is spread over all cells, since a sample misses thin places.
	haze = 0.01
	// leastArea keeps a product of ten densities finite.
	leastArea = 1e-15
)

// Grid holds the density of each set in each cell. Its lines follow the
// quantiles of the boxes, so that a far outlier does not put all others in one
// cell. Lengths are shares of the grid's width and height.
type Grid struct {
	xs, ys axis
	areas  []float64
	sets   []set
}

type set struct {
	// densities times the cells' areas sum to 1.
	densities []float64
	// The means over the set's boxes.
	width, height, area float64
}

// New lays a grid over the sets, whose boxes are finite and not empty.
func New(sets [][]geom.Box) *Grid {
	total := 0
	for _, boxes := range sets {
		total += len(boxes)
	}
	cells := min(total/len(sets)/boxesPerCell, total*cellsPerBox>>len(sets))
	side := min(max(int(math.Sqrt(float64(cells))), 1), mostSide)
	g := &Grid{}
	g.xs, g.ys = chooseLines(sets, side)
	for y := range g.ys.cells() {
		for x := range g.xs.cells() {
			g.areas = append(g.areas, max(g.xs.cellShare(x)*g.ys.cellShare(y), leastArea))
		}
	}
	for _, boxes := range sets {
		g.sets = append(g.sets, g.count(boxes))
	}
	return g
}

func chooseLines(sets [][]geom.Box, side int) (xs, ys axis) {
	bounds := geom.EmptyBox()
	var middleXs, middleYs []float64
	for _, boxes := range sets {
		for _, box := range boxes {
			bounds = bounds.Union(box)
		}
		for i := 0; i < len(boxes); i += len(boxes)*len(sets)/(side*boxesPerLine) + 1 {
			middleXs = append(middleXs, (boxes[i].MinX+boxes[i].MaxX)/2)
			middleYs = append(middleYs, (boxes[i].MinY+boxes[i].MaxY)/2)
		}
	}
	return newAxis(bounds.MinX, bounds.MaxX, middleXs, side), newAxis(bounds.MinY, bounds.MaxY, middleYs, side)
}

// count spreads each box over the cells that it overlaps, where the paper
// counts its centre: a country is in more than one cell.
func (g *Grid) count(boxes []geom.Box) set {
	s := set{densities: make([]float64, len(g.areas))}
	weight := 1 / float64(max(len(boxes), 1))
	var xShares, yShares []float64
	for _, box := range boxes {
		width, height := g.xs.share(box.MaxX-box.MinX), g.ys.share(box.MaxY-box.MinY)
		s.width, s.height, s.area = s.width+weight*width, s.height+weight*height, s.area+weight*width*height
		var firstX, firstY int
		firstX, xShares = g.xs.spread(xShares[:0], box.MinX, box.MaxX)
		firstY, yShares = g.ys.spread(yShares[:0], box.MinY, box.MaxY)
		for y, yShare := range yShares {
			row := s.densities[(firstY+y)*g.xs.cells()+firstX:]
			for x, xShare := range xShares {
				row[x] += weight * xShare * yShare
			}
		}
	}
	for cell, share := range s.densities {
		s.densities[cell] = (share*(1-haze) + haze/float64(len(g.areas))) / g.areas[cell]
	}
	return s
}

// Affinities says for each subset of the sets, by its bits, how much likelier
// boxes from all of them are to meet than if they were spread evenly.
func (g *Grid) Affinities() []float64 {
	affinities := make([]float64, 1<<len(g.sets))
	products := make([][]float64, len(g.sets)+1) // by the size of the subset at hand
	for size := range products {
		products[size] = slices.Clone(g.areas)
	}
	var extend func(subset uint)
	extend = func(subset uint) {
		size := bits.OnesCount(subset)
		for next := bits.Len(subset); next < len(g.sets); next++ {
			sum, from, to := 0.0, products[size], products[size+1]
			for cell, density := range g.sets[next].densities {
				to[cell] = from[cell] * density
				sum += to[cell]
			}
			affinities[subset|1<<next] = sum
			extend(subset | 1<<next)
		}
	}
	extend(0)
	return affinities
}

// Selectivity is the chance that a box of set a meets one of set b, once the
// former have been made so much wider and higher, in their own units.
func (g *Grid) Selectivity(a, b int, wider, higher float64) float64 {
	one, other := &g.sets[a], &g.sets[b]
	wider, higher = g.xs.share(wider), g.ys.share(higher)
	area := one.area + other.area + one.width*other.height + other.width*one.height +
		wider*(one.height+other.height) + higher*(one.width+other.width) + wider*higher
	affinity := 0.0
	for cell, cellArea := range g.areas {
		affinity += cellArea * one.densities[cell] * other.densities[cell]
	}
	return min(area*affinity, 1)
}

// Matched is the share of set a that has a partner in set b, if a box has that
// many partners where b's density is 1.
func (g *Grid) Matched(a, b int, partners float64) float64 {
	share := 0.0
	for cell, area := range g.areas {
		share -= area * g.sets[a].densities[cell] * math.Expm1(-partners*g.sets[b].densities[cell])
	}
	return share
}
