//go:build !purego

package distjoin

import (
	"golang.org/x/sys/cpu"

	"github.com/nearjoin/nearjoin/internal/distance"
)

var hasAVX2 = cpu.X86.HasAVX2

func measureGaps(sides []float64, high int, metric distance.Metric, from *distance.Cuboid, limit float64, out *gaps) uint32 {
	if hasAVX2 {
		return gapsAVX2(&sides[0], high, int(metric), from, limit, out)
	}
	return gapsGo(sides, high, metric, from, limit, out)
}

//go:noescape
func gapsAVX2(sides *float64, high, metric int, from *distance.Cuboid, limit float64, out *gaps) uint32
