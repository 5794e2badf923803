package extent

import (
	"fmt"

	"github.com/nearjoin/nearjoin/internal/geom"
)

// Hint says why two inputs gave no pair, or nothing if their extents do not tell.
func Hint(names [2]string, seen [2]*Seen, reach Reach) string {
	var areas [2]Area
	for i := range seen {
		var ended bool
		if areas[i], ended, _ = seen[i].look(); ended && areas[i].isEmpty() {
			return names[i] + " has no row with a geometry"
		} else if !ended {
			return ""
		}
	}
	if reach.Connects(areas[0], areas[1]) {
		return ""
	}
	hint := fmt.Sprintf("the extents do not meet: %s covers %s, and %s covers %s", names[0], areas[0], names[1], areas[1])
	inDegrees := [2]bool{globe.Covers(areas[0].Box), globe.Covers(areas[1].Box)}
	switch {
	case reach.Connects(areas[0].swapped(), areas[1]):
		suspect := "one of them"
		for i := range areas {
			if !inDegrees[i] && inDegrees[1-i] {
				suspect = names[i]
			}
		}
		return hint + "; the axes of " + suspect + " look swapped (x or longitude goes first; --left-geometry or --right-geometry X,Y names two columns in that order)"
	case inDegrees[0] != inDegrees[1]:
		return hint + "; only one looks like longitude and latitude (reproject one of them)"
	}
	return hint
}

func (a Area) swapped() Area {
	return Area{geom.Box{MinX: a.MinY, MinY: a.MinX, MaxX: a.MaxY, MaxY: a.MaxX}, a.Edges}
}

func (a Area) String() string {
	return fmt.Sprintf("x %.8g to %.8g, y %.8g to %.8g", a.MinX, a.MaxX, a.MinY, a.MaxY)
}
