//go:build !amd64 || purego

package distjoin

import "github.com/nearjoin/nearjoin/internal/distance"

func measureGaps(sides []float64, high int, metric distance.Metric, from *distance.Cuboid, limit float64, out *gaps) uint32 {
	return gapsGo(sides, high, metric, from, limit, out)
}
