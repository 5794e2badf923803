//go:build !purego

package rtree

import "golang.org/x/sys/cpu"

var hasAVX2 = cpu.X86.HasAVX2

func meeting(n *node, box *Box) uint32 {
	if hasAVX2 {
		return meetingAVX2(n, box)
	}
	return meetingGo(n, box)
}

func crossing(a, b *node, boundsB *Box, found *hits) int {
	if hasAVX2 {
		return crossingAVX2(a, b, boundsB, found)
	}
	return crossingGo(a, b, boundsB, found)
}

func nodeBounds(n *node) (bounds Box) {
	const last = Fanout - 1
	if hasAVX2 && n.minX[last] <= n.maxX[last] {
		fullNodeBoundsAVX2(n, &bounds)
		return bounds
	}
	return nodeBoundsGo(n)
}

//go:noescape
func meetingAVX2(n *node, box *Box) uint32

//go:noescape
func crossingAVX2(a, b *node, boundsB *Box, found *hits) int

//go:noescape
func fullNodeBoundsAVX2(n *node, bounds *Box)
