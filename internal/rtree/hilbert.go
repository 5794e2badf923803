package rtree

import (
	"math"
	"slices"

	"github.com/nearjoin/nearjoin/internal/parallel"
)

const (
	gridCells = 1 << 16 // along each axis
	// crowdedCell is how many entries may share a cell before they get a grid of their own.
	crowdedCell = 4 * Fanout
	digitBits   = 11
	// leastRadix is the fewest keys for which clearing the counts pays.
	leastRadix = 256
)

// curveSteps maps a state and four bits each of x and y to the next state
// (shifted to index the table again) and eight bits of the curve's index.
var curveSteps = func() (steps [4 << 8]uint16) {
	const swapped, flipped = 1, 2
	for input := range steps {
		state, index := input>>8, 0
		for bit := 3; bit >= 0; bit-- {
			x, y := input>>(4+bit)&1, input>>bit&1
			if state&flipped != 0 {
				x, y = x^1, y^1
			}
			if state&swapped != 0 {
				x, y = y, x
			}
			index = index<<2 | (3*x ^ y)
			if y == 0 {
				state ^= swapped | x*flipped
			}
		}
		steps[input] = uint16(state<<8 | index)
	}
	return steps
}()

// curveIndex is the place of a grid cell along the Hilbert curve.
func curveIndex(x, y uint32) uint32 {
	const state = 0x300
	a := uint32(curveSteps[x>>8&0xf0|y>>12&0xf])
	b := uint32(curveSteps[a&state|x>>4&0xf0|y>>8&0xf])
	c := uint32(curveSteps[b&state|x&0xf0|y>>4&0xf])
	d := uint32(curveSteps[c&state|x<<4&0xf0|y&0xf])
	return a<<24 | b&0xff<<16 | c&0xff<<8 | d&0xff
}

// centre is twice the middle of the box, or the origin along an endless axis.
func (b *Box) centre() (x, y float64) {
	x, y = float64(b.MinX)+float64(b.MaxX), float64(b.MinY)+float64(b.MaxY)
	if x-x != 0 {
		x = 0
	}
	if y-y != 0 {
		y = 0
	}
	return x, y
}

// extent is a rectangle around centres.
type extent struct{ minX, minY, maxX, maxY float64 }

// centresOf bounds the centres of the entries whose positions are the low halves of the keys.
func centresOf(entries []Entry, keys []uint64, stride int) extent {
	e := extent{math.Inf(1), math.Inf(1), math.Inf(-1), math.Inf(-1)}
	for i := 0; i < len(keys); i += stride {
		x, y := entries[uint32(keys[i])].centre()
		e = extent{min(e.minX, x), min(e.minY, y), max(e.maxX, x), max(e.maxY, y)}
	}
	return e
}

func (e extent) side() float64 { return max(e.maxX-e.minX, e.maxY-e.minY) }

func gridCell(offset float64) uint32 {
	if offset < 0 {
		return 0
	}
	if offset > gridCells-1 {
		return gridCells - 1
	}
	return uint32(offset)
}

// curveOrder returns keys whose low halves are positions of the entries, in curve order.
func (b *Builder) curveOrder(entries []Entry) []uint64 {
	b.order, b.spare = resized(b.order, len(entries)), resized(b.spare, len(entries))
	for i := range b.order {
		b.order[i] = uint64(i)
	}
	if b.Sorted {
		return b.order
	}
	// A sample sets the first grid. Whatever falls outside lands in a cell on its rim.
	const sample = 1024
	b.sortOnGrid(entries, b.order, b.spare, centresOf(entries, b.order, len(entries)/sample+1))
	return b.order
}

// sortOnGrid sorts along the curve through a square grid. Crowded cells are
// sorted again on finer grids, so far outliers and dense spots do no harm.
func (b *Builder) sortOnGrid(entries []Entry, keys, spare []uint64, grid extent) {
	scale := 1.0
	if grid.side() > 0 {
		scale = (gridCells - 1) / grid.side()
	}
	parallel.Slices(b.slicesFor(len(keys)), len(keys), func(_, from, to int) {
		for i, key := range keys[from:to] {
			x, y := entries[uint32(key)].centre()
			index := curveIndex(gridCell((x-grid.minX)*scale), gridCell((y-grid.minY)*scale))
			spare[from+i] = uint64(index)<<32 | uint64(uint32(key))
		}
	})
	b.sortHighHalves(keys, spare)
	for from := 0; from+crowdedCell < len(keys); from++ {
		if keys[from]>>32 != keys[from+crowdedCell]>>32 {
			continue
		}
		to := from + crowdedCell
		for to < len(keys) && keys[to]>>32 == keys[from]>>32 {
			to++
		}
		// A grid on a true extent parts its extremes, so each round leaves fewer together.
		if finer := centresOf(entries, keys[from:to], 1); finer.side() > 0 {
			b.sortOnGrid(entries, keys[from:to], spare[from:to], finer)
		}
		from = to - 1
	}
}

type digitCounts [1 << digitBits]uint32

// sortHighHalves sorts src by its high halves into dst, overwriting src.
func (b *Builder) sortHighHalves(dst, src []uint64) {
	if len(src) < leastRadix {
		copy(dst, src)
		slices.Sort(dst)
		return
	}
	b.counts = resized(b.counts, b.slicesFor(len(src)))
	radixPass(dst, src, 32, b.counts)
	radixPass(src, dst, 32+digitBits, b.counts)
	radixPass(dst, src, 32+2*digitBits, b.counts)
}

func radixPass(dst, src []uint64, shift uint, counts []digitCounts) {
	const mask = 1<<digitBits - 1
	parallel.Slices(len(counts), len(src), func(slice, from, to int) {
		count, shift := &counts[slice], shift&63
		clear(count[:])
		for _, key := range src[from:to] {
			count[key>>shift&mask]++
		}
	})
	start := uint32(0)
	for digit := range 1 << digitBits {
		for slice := range counts {
			start, counts[slice][digit] = start+counts[slice][digit], start
		}
	}
	parallel.Slices(len(counts), len(src), func(slice, from, to int) {
		next, shift, dst := &counts[slice], shift&63, dst
		for _, key := range src[from:to] {
			digit := key >> shift & mask
			dst[next[digit]] = key
			next[digit]++
		}
	})
}
