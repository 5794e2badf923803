package distjoin

import (
	"context"
	"slices"

	"github.com/nearjoin/nearjoin/internal/rows"
	"github.com/nearjoin/nearjoin/spill"
)

// closestOnDisk runs stages whose descent begins in the directories and goes
// on in each pair of blocks that it reaches. A stage is sorted on disk, so it may have any size.
func (e *Engine) closestOnDisk(ctx context.Context, left, right *Table) error {
	const mostPairs = 64 << 20
	directories := e.newCouple(left.directory(), right.directory())
	bytes, w := e.spare()*3/4, e.workers[0]
	return e.inStages(mostPairs, func(within band, want int) (key, int, error) {
		s := &diskStage{results: e.newResults(bytes), sample: newKeySample(want)}
		defer s.results.remove()
		s.blocks = descent{gauge: &w.gauge, couple: directories, ctx: ctx}
		s.rows = descent{gauge: &w.gauge, ctx: ctx, room: min(e.pieceRows, 1024), full: s.drain}
		s.blocks.enter = func(a, b int32) error {
			return left.withBlock(a, func(x *index) error {
				return right.withBlock(b, func(y *index) error { return s.join(e.newCouple(x, y)) })
			})
		}
		s.blocks.setBand(within)
		if err := s.blocks.run(directories.a.root()); err != nil {
			return key{}, 0, err
		}
		until := s.blocks.until.spilled()
		err := s.results.send(ctx, func(key spill.Key, _ float64) (int64, bool) { return 0, slices.Compare(key[:], until[:]) <= 0 })
		return s.blocks.until, s.sample.upTo(s.blocks.until), err
	})
}

type diskStage struct {
	blocks, rows descent
	results      *results
	sample       keySample
}

func (s *diskStage) join(c *couple) error {
	s.rows.couple = c
	s.rows.setBand(s.blocks.band)
	if err := s.rows.run(c.a.root()); err != nil {
		return err
	}
	return s.drain()
}

// drain moves the pairs found to the results, while their blocks are at hand.
func (s *diskStage) drain() error {
	d, w := &s.rows, s.results.e.workers[0]
	for _, p := range d.pairs {
		if until, ok := s.sample.add(d.keyOf(p)); ok {
			d.narrow(until)
		}
	}
	d.setBand(d.band)
	s.blocks.setBand(d.band)
	d.spell(&w.pairs, d.upTo(d.pairs, d.until))
	d.pairs = d.pairs[:0]
	if err := w.filter.Apply(d.tables, &w.pairs); err != nil {
		return err
	}
	for i, apart := range w.pairs.Distances {
		left, right := w.pairs.Refs[rows.Left][i], w.pairs.Refs[rows.Right][i]
		s.results.pack(d.tables, left, right, apart)
		k := key{d.score(apart), numberOf(d.tables[rows.Left], left), numberOf(d.tables[rows.Right], right)}
		if err := s.results.add(k.spilled()); err != nil {
			return err
		}
	}
	return nil
}

func numberOf(chunks []*rows.Chunk, ref rows.Ref) int64 {
	return chunks[ref.Source].Number(int(ref.Row))
}

// keySample finds a key that about so many of the keys seen come before.
type keySample struct {
	keys               []key
	keep, stride, seen int
}

func newKeySample(want int) keySample {
	const most = 1024
	stride := want/most + 1
	return keySample{keep: want/stride + 1, stride: stride}
}

// add now and then returns such a key.
func (s *keySample) add(k key) (key, bool) {
	if s.seen++; s.seen%s.stride != 0 {
		return key{}, false
	}
	if s.keys = append(s.keys, k); len(s.keys) <= s.keep+s.keep/4 {
		return key{}, false
	}
	slices.SortFunc(s.keys, key.compare)
	s.keys = s.keys[:s.keep]
	return s.keys[s.keep-1], true
}

// upTo is about how many of the keys seen are not after one, and never more where that is all of them.
func (s *keySample) upTo(until key) int {
	return s.stride * len(slices.DeleteFunc(s.keys, until.before))
}

// diskSearch finds the neighbours of one row after another, first among the
// right blocks and then inside each. The rows come along the curve, so most
// blocks that one needs are still in the cache.
type diskSearch struct {
	e         *Engine
	right     *Table
	directory *index
	blocks    searcher
	k         int
	// take is told of each right row that is among the nearest so far.
	take func(x *index, n neighbour) error
	// best holds their keys, unless there would be too many.
	best []key
	err  error
}

// each searches for every left row, and calls done after each.
func (s *diskSearch) each(ctx context.Context, left *Table, done func() error) error {
	w := s.e.workers[0]
	s.directory, s.blocks = s.right.directory(), searcher{gauge: &w.gauge, query: &w.query, enter: s.enter}
	for block := range left.directory().size() {
		err := left.withBlock(int32(block), func(x *index) error {
			w.query = query{of: x, self: s.e.Pairing != TwoInputs}
			for at := 0; at < x.size() && s.err == nil; at++ {
				w.query.moveTo(int32(at))
				s.best = s.best[:0]
				if s.blocks.nearest(s.directory, s.e.nearestBand(), 1); s.err == nil {
					s.err = context.Cause(ctx)
				}
				if s.err == nil {
					s.err = done()
				}
			}
			return s.err
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *diskSearch) enter(block int32) {
	const mostKeys = 256 << 10
	if s.err != nil {
		return
	}
	s.err = s.right.withBlock(block, func(x *index) error {
		found, err := s.e.neighbours(s.e.workers[0], x, s.blocks.band, s.k)
		for i := 0; i < len(found) && err == nil; i++ {
			if err = s.take(x, found[i]); s.k <= mostKeys {
				s.best = append(s.best, key{score: found[i].distance, right: x.number(found[i].at)})
			}
		}
		if len(found) > 0 && len(s.best) >= s.k {
			slices.SortFunc(s.best, key.compare)
			s.best = s.best[:s.k]
			s.blocks.endAt(s.e.lastWanted(s.best[s.k-1]))
		}
		return err
	})
}

// pack packs the row being searched for with one of its neighbours.
func (s *diskSearch) pack(r *results, x *index, n neighbour) key {
	q := &s.e.workers[0].query
	r.pack(rows.Tables{q.of.chunks, x.chunks}, q.of.refs[q.at], x.refs[n.at], n.distance)
	return key{s.e.score(n.distance), q.of.number(q.at), x.number(n.at)}
}

// semiOnDisk sorts the left rows by the distance to their nearest.
func (e *Engine) semiOnDisk(ctx context.Context, left, right *Table) error {
	results := e.newResults(e.spare() * 3 / 4)
	defer results.remove()
	var nearest key
	s := &diskSearch{e: e, right: right, k: 1}
	s.take = func(x *index, n neighbour) error {
		nearest = s.pack(results, x, n)
		return nil
	}
	err := s.each(ctx, left, func() error {
		if len(s.best) == 0 {
			return nil
		}
		e.queued++
		return results.add(nearest.spilled())
	})
	if err != nil {
		return err
	}
	return results.send(ctx, nil)
}

// nearestOnDisk adds a few more than each left row's neighbours to the results, and sends the right ones.
func (e *Engine) nearestOnDisk(ctx context.Context, left, right *Table, results *results) error {
	if err := left.seal(ctx); err != nil {
		return err
	}
	s := &diskSearch{e: e, right: right, k: e.K}
	s.take = func(x *index, n neighbour) error {
		e.queued++
		return results.add(byLeftRow(s.pack(results, x, n)))
	}
	if left.index != nil && right.index != nil {
		if err := s.each(ctx, left, func() error { return nil }); err != nil {
			return err
		}
	}
	var row uint64
	var rank int64
	var last float64
	return results.send(ctx, func(key spill.Key, apart float64) (int64, bool) {
		if key[0] != row {
			row, rank = key[0], 0
		}
		if apart != apart {
			return -1, rank == 0
		}
		if rank >= int64(e.K) && (!e.AllTies || apart != last) {
			return 0, false
		}
		rank, last = rank+1, apart
		return rank, true
	})
}

func byLeftRow(k key) spill.Key {
	return spill.Key{uint64(k.left), spill.FloatKey(k.score), uint64(k.right)}
}
