package distjoin

import (
	"context"
	"math"

	"github.com/nearjoin/nearjoin/internal/parallel"
	"github.com/nearjoin/nearjoin/internal/rows"
)

// nearestBand is the band of a search for neighbours, which are never the farthest.
func (e *Engine) nearestBand() band { return Range{Min: e.Min, Max: e.Max}.band() }

// lastWanted is where the band ends, given the k-th neighbour.
func (e *Engine) lastWanted(kth key) key {
	if e.AllTies {
		return lastAt(kth.score)
	}
	return kth
}

// neighbours returns the k nearest entries to the worker's query that meet the
// condition, with any ties that are wanted. They hold until the next call.
func (e *Engine) neighbours(w *worker, x *index, within band, k int) ([]neighbour, error) {
	s := &w.searcher
	if k = min(k, x.size()); w.filter == nil && !e.AllTies {
		return s.nearest(x, within, k), nil
	}
	w.accepted = w.accepted[:0]
	want := k + 1
	if w.filter != nil {
		want = 2*k + 2
	}
	// Each page of candidates begins where the last ended, and is longer.
	for ; ; want = min(4*want, x.size()+1) {
		page := s.nearest(x, within, want)
		if err := w.accept(x, page); err != nil {
			return nil, err
		}
		if len(w.accepted) >= k {
			end := k
			within.until = e.lastWanted(s.keyOf(w.accepted[k-1]))
			for e.AllTies && end < len(w.accepted) && w.accepted[end].distance == within.until.score {
				end++
			}
			w.accepted = w.accepted[:end]
		}
		if len(page) < want {
			return w.accepted, nil
		}
		if within.after = s.keyOf(page[want-1]); !within.after.before(within.until) {
			return w.accepted, nil
		}
	}
}

// accept keeps the candidates that meet the condition.
func (w *worker) accept(x *index, page []neighbour) error {
	const mostAtOnce = 1024
	if w.filter == nil {
		w.accepted = append(w.accepted, page...)
		return nil
	}
	for len(page) > 0 {
		w.pairs.Reset()
		for _, n := range page[:min(len(page), mostAtOnce)] {
			w.pairs.Add(w.query.of.refs[w.query.at], x.refs[n.at])
			w.pairs.Distances = append(w.pairs.Distances, n.distance)
		}
		marks, err := w.filter.Marks(rows.Tables{w.query.of.chunks, x.chunks}, &w.pairs)
		if err != nil {
			return err
		}
		for i, keep := range marks {
			if keep {
				w.accepted = append(w.accepted, page[i])
			}
		}
		page = page[len(marks):]
	}
	return nil
}

// eachNearest searches, on all workers, for every entry of the left index.
func (e *Engine) eachNearest(ctx context.Context, left, right *index, k int, take func(worker int, at int32, found []neighbour) error) error {
	stretch := int(math.Sqrt(float64(left.size()))) + 1
	within := e.nearestBand()
	return parallel.Try(len(e.workers), (left.size()+stretch-1)/stretch, func(worker, task int) error {
		w := e.workers[worker]
		w.query = query{of: left, self: e.Pairing != TwoInputs}
		for at := task * stretch; at < min((task+1)*stretch, left.size()); at++ {
			if ctx.Err() != nil {
				return context.Cause(ctx)
			}
			w.query.moveTo(int32(at))
			found, err := e.neighbours(w, right, within, k)
			if err == nil {
				err = take(worker, int32(at), found)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
