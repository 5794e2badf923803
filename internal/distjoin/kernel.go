package distjoin

import "github.com/nearjoin/nearjoin/internal/distance"

// fanout is the number of children of a node.
const fanout = 16

// gaps holds a rough gap for each child of a node: the distance to a cuboid
// under Manhattan and Chebyshev, and otherwise the square of the straight line.
type gaps [fanout]float64

// gapsGo measures from a cuboid to the children whose sides start the slice,
// laid out as in a level, and gives a bit for each gap within the limit.
func gapsGo(sides []float64, high int, metric distance.Metric, from *distance.Cuboid, limit float64, out *gaps) uint32 {
	*out = gaps{}
	for axis := range metric.Axes() {
		lows, highs := (*gaps)(sides[axis*fanout:]), (*gaps)(sides[high+axis*fanout:])
		for i := range out {
			gap := max(lows[i]-from.High[axis], from.Low[axis]-highs[i], 0)
			switch metric {
			case distance.Manhattan:
				out[i] += gap
			case distance.Chebyshev:
				out[i] = max(out[i], gap)
			default:
				out[i] += float64(gap * gap)
			}
		}
	}
	var mask uint32
	for i, gap := range out {
		if gap <= limit {
			mask |= 1 << i
		}
	}
	return mask
}
