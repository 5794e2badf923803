//go:build !amd64 || purego

package rtree

func meeting(n *node, box *Box) uint32 { return meetingGo(n, box) }

func crossing(a, b *node, boundsB *Box, found *hits) int { return crossingGo(a, b, boundsB, found) }

func nodeBounds(n *node) Box { return nodeBoundsGo(n) }
