package histogram

import "slices"

// axis is the rising lines that bound a grid's cells along X or Y. There are at least two.
type axis []float64

// newAxis cuts the range at the quantiles of the values, which it sorts.
func newAxis(low, high float64, values []float64, cells int) axis {
	if !(low < high) {
		return axis{0, 1} // any one cell will do
	}
	slices.Sort(values)
	lines := axis{low}
	for i := 1; i < cells; i++ {
		lines = append(lines, values[i*len(values)/cells])
	}
	return slices.Compact(append(lines, high))
}

func (a axis) cells() int { return len(a) - 1 }

func (a axis) share(length float64) float64 { return min(length/(a[len(a)-1]-a[0]), 1) }

func (a axis) cellShare(cell int) float64 { return a.share(a[cell+1] - a[cell]) }

// spread appends the share of an interval that lies in each cell from the first that it reaches.
func (a axis) spread(shares []float64, low, high float64) (first int, _ []float64) {
	for _, line := range a[1:a.cells()] {
		if line <= low {
			first++
		}
	}
	if first == a.cells()-1 || high <= a[first+1] {
		return first, append(shares, 1)
	}
	for cell := first; cell < a.cells() && a[cell] < high; cell++ {
		shares = append(shares, (min(high, a[cell+1])-max(low, a[cell]))/(high-low))
	}
	return first, shares
}
