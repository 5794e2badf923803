package rtree

import (
	"math"

	"github.com/nearjoin/nearjoin/internal/parallel"
)

// ScratchPerEntry is what an entry takes while its tree is built: the entry
// itself and two sort keys.
const ScratchPerEntry = 20 + 8 + 8

// leastSlice is the fewest entries that are worth a goroutine.
const leastSlice = 16 << 10

// Builder packs trees and keeps its scratch space from one to the next.
type Builder struct {
	// Workers is how many goroutines may be used; 0 means one.
	Workers int

	entries      []Entry
	order, spare []uint64
	counts       []digitCounts
}

// Entries returns scratch space for the entries of the next tree.
func (b *Builder) Entries(count int) []Entry {
	b.entries = resized(b.entries, count)
	return b.entries
}

// Bytes is the scratch space held.
func (b *Builder) Bytes() int64 { return int64(max(cap(b.entries), cap(b.order))) * ScratchPerEntry }

func resized[T any](slice []T, length int) []T {
	if cap(slice) < length {
		return make([]T, length, length+length/8)
	}
	return slice[:length]
}

func (b *Builder) slicesFor(count int) int { return max(min(b.Workers, count/leastSlice), 1) }

// Build packs the entries, none of whose sides may be NaN.
func (b *Builder) Build(entries []Entry) *Tree {
	count := len(entries)
	tree := &Tree{ids: make([]uint32, count)}
	if count == 0 {
		return tree
	}
	order := b.curveOrder(entries)
	leaves := newLevel(count)
	parallel.Slices(b.slicesFor(count), len(leaves), func(_, from, to int) {
		for i := from * Fanout; i < min(to*Fanout, count); i++ {
			entry := &entries[uint32(order[i])]
			leaves[i/Fanout].set(i, entry.Box)
			tree.ids[i] = entry.ID
		}
	})
	tree.levels = append(tree.levels, leaves)
	for level := leaves; len(level) > 1; {
		parents := newLevel(len(level))
		parallel.Slices(b.slicesFor(len(level)*Fanout), len(parents), func(_, from, to int) {
			for i := from * Fanout; i < min(to*Fanout, len(level)); i++ {
				parents[i/Fanout].set(i, nodeBounds(&level[i]))
			}
		})
		tree.levels, level = append(tree.levels, parents), parents
	}
	tree.bounds = nodeBounds(&tree.levels[len(tree.levels)-1][0])
	return tree
}

func newLevel(items int) []node {
	level := make([]node, (items+Fanout-1)/Fanout)
	nan := float32(math.NaN())
	for i := items; i%Fanout != 0; i++ {
		level[len(level)-1].set(i, Box{nan, nan, nan, nan})
	}
	return level
}
