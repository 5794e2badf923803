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
	// Sorted packs entries as they come, for those that lie along a curve already.
	Sorted bool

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
		end := min(to*Fanout, count)
		fillLeaves(leaves[from:to], tree.ids[from*Fanout:end], entries, order[from*Fanout:end])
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

// fillLeaves fetches entries in a loop of their own, so that many cache misses are under way at once.
func fillLeaves(leaves []node, ids []uint32, entries []Entry, order []uint64) {
	var fetched [16 * Fanout]Entry
	for from := 0; from < len(order); from += len(fetched) {
		keys := order[from:min(from+len(fetched), len(order))]
		for i, key := range keys {
			fetched[uint8(i)] = entries[uint32(key)]
		}
		for first := 0; first < len(keys); first += Fanout {
			leaf, leafIDs := &leaves[(from+first)/Fanout], ids[from+first:]
			for child, entry := range fetched[first:min(first+Fanout, len(keys))] {
				leaf.set(child, entry.Box)
				leafIDs[child] = entry.ID
			}
		}
	}
}

func newLevel(items int) []node {
	level := make([]node, (items+Fanout-1)/Fanout)
	nan := float32(math.NaN())
	for i := items; i%Fanout != 0; i++ {
		level[len(level)-1].set(i, Box{nan, nan, nan, nan})
	}
	return level
}
