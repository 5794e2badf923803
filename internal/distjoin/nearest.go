package distjoin

import (
	"context"
	"errors"
	"sort"

	"github.com/nearjoin/nearjoin/internal/rows"
)

// The fractions of the working memory in a search for neighbours.
const (
	// RightShare is for the table that is searched.
	RightShare   = 0.6
	backlogShare = 0.15
	stepShare    = 0.25
)

// Step is left rows that are answered together. The more there are, the closer
// they lie along the curve, and the more of the right side they share in the caches.
type Step struct {
	e     *Engine
	right *Table
	rows  int

	// With the right side in memory:
	chunks       []*rows.Chunk
	cost, budget int64

	// With the right side on disk:
	left    *Table
	results *results
}

// NewStep begins a step against a table, which must not change until the step is closed.
func (e *Engine) NewStep(ctx context.Context, right *Table) (*Step, error) {
	if err := right.seal(ctx); err != nil {
		return nil, err
	}
	s := &Step{e: e, right: right, budget: max(int64(stepShare*float64(e.working)), e.spare()/2)}
	if right.disk != nil {
		s.left, s.results = e.NewTable(rows.Left, stepShare), e.newResults(int64(RightShare/4*float64(e.working)))
	}
	return s, nil
}

// Add takes over a chunk, whose rows are numbered after those before it.
func (s *Step) Add(chunk *rows.Chunk) error {
	s.rows += chunk.Len()
	if s.left == nil {
		s.e.hold(chunk)
		s.chunks, s.cost = append(s.chunks, chunk), s.cost+s.e.costOf(chunk)+int64(chunk.Len())*(scratchPerRow+answerBytes)
		return nil
	}
	// Each row's record without a partner sorts last, and is sent if no other came before.
	for row := 0; s.e.KeepUnmatched && row < chunk.Len(); row++ {
		s.results.pack(rows.Tables{{chunk}}, rows.Ref{Row: int32(row)}, rows.None, noDistance)
		if err := s.results.add(byLeftRow(key{score: noDistance, left: chunk.Number(row)})); err != nil {
			chunk.Release()
			return err
		}
	}
	return s.left.Add(chunk)
}

// Full reports whether the step should be answered before more is added. It never is against a table on disk.
func (s *Step) Full(mostRows int) bool {
	return s.left == nil && (s.rows >= min(mostRows, s.rowsAtOnce()) || s.cost >= s.budget/3)
}

// mostResults is how many neighbours may wait to be sent.
func (s *Step) mostResults() int { return int(min(s.budget/4/pairBytes, 8<<20)) }

func (s *Step) rowsAtOnce() int {
	if s.right.index == nil {
		return s.mostResults()
	}
	return max(s.mostResults()/min(s.e.K, s.right.index.size()), 1)
}

// Close frees what the step holds.
func (s *Step) Close() {
	s.e.drop(s.chunks...)
	if s.left != nil {
		s.left.Close()
		s.results.remove()
	}
}

// Answer sends the neighbours of the step's rows, by row and then by rank.
func (s *Step) Answer(ctx context.Context) error {
	defer s.e.report()
	if s.left != nil {
		return s.e.nearestOnDisk(ctx, s.left, s.right, s.results)
	}
	defer s.e.reserve(s.cost + int64(min(s.rows, s.rowsAtOnce())*(s.mostResults()/s.rowsAtOnce()))*pairBytes - bytesOf(s.chunks))()
	refs, err := s.e.newSieve(rows.Left).refs(s.chunks)
	if err != nil {
		return err
	}
	r := &round{Step: s, starts: make([]int, len(s.chunks)+1)}
	for i, chunk := range s.chunks {
		r.starts[i+1] = r.starts[i] + chunk.Len()
	}
	for atOnce := s.rowsAtOnce(); r.from < s.rows; {
		r.to = min(r.from+atOnce, s.rows)
		count := sort.Search(len(refs), func(i int) bool { return r.place(refs[i]) >= r.to })
		if err = r.search(ctx, refs[:count]); errors.Is(err, errTooMany) {
			atOnce = max((r.to-r.from)/4, 1)
			continue
		}
		if err == nil {
			err = r.send(ctx)
		}
		if err != nil {
			return err
		}
		r.from, refs = r.to, refs[count:]
	}
	return nil
}

func bytesOf(chunks []*rows.Chunk) (bytes int64) {
	for _, chunk := range chunks {
		bytes += chunk.Bytes()
	}
	return bytes
}

// round is those rows of a step whose neighbours are in memory at once.
type round struct {
	*Step
	// starts has the place in the step of each chunk's first row.
	starts   []int
	from, to int
	answers  []answer
}

// answer says where a row's neighbours are among a worker's results.
type answer struct{ worker, start, count int32 }

const answerBytes = 12

// errTooMany says that ties have outgrown the memory of a round.
var errTooMany = errors.New("too many neighbours at once")

func (r *round) place(ref rows.Ref) int { return r.starts[ref.Source] + int(ref.Row) }

func (r *round) search(ctx context.Context, refs []rows.Ref) error {
	e := r.e
	r.answers = make([]answer, r.to-r.from)
	if len(refs) == 0 || r.right.index == nil {
		return nil
	}
	for _, w := range e.workers {
		w.results = w.results[:0]
	}
	left, most := e.steps.build(r.chunks, refs), r.mostResults()
	return e.eachNearest(ctx, left, r.right.index, e.K, func(worker int, at int32, found []neighbour) error {
		w := e.workers[worker]
		r.answers[r.place(left.refs[at])-r.from] = answer{int32(worker), int32(len(w.results)), int32(len(found))}
		for _, n := range found {
			w.results = append(w.results, result{n.distance, r.right.index.refs[n.at]})
		}
		if e.AllTies && len(w.results) > 2*most/len(e.workers) && len(r.answers) > 1 {
			return errTooMany
		}
		return nil
	})
}

// result is a neighbour as it is sent.
type result struct {
	distance float64
	ref      rows.Ref
}

func (r *round) send(ctx context.Context) error {
	e := r.e
	cuts, pairs := []int{0}, 0
	for i, answer := range r.answers {
		if pairs += max(int(answer.count), 1); pairs >= e.pieceRows || i == len(r.answers)-1 {
			cuts, pairs = append(cuts, i+1), 0
		}
	}
	return e.inOrder(ctx, rows.Tables{r.chunks, r.right.chunks}, len(cuts)-1, func(w *worker, piece int) error {
		r.spell(&w.pairs, cuts[piece], cuts[piece+1])
		return nil
	})
}

// spell makes dst list the neighbours of some of the round's rows.
func (r *round) spell(dst *rows.Pairs, from, to int) {
	dst.Reset()
	source := sort.SearchInts(r.starts, r.from+from+1) - 1
	for i, answer := range r.answers[from:to] {
		place := r.from + from + i
		for place >= r.starts[source+1] {
			source++
		}
		left := rows.Ref{Source: int32(source), Row: int32(place - r.starts[source])}
		for rank, found := range r.e.workers[answer.worker].results[answer.start:][:answer.count] {
			dst.Add(left, found.ref)
			dst.Distances, dst.Counts = append(dst.Distances, found.distance), append(dst.Counts, int64(rank+1))
		}
		if answer.count == 0 && r.e.KeepUnmatched {
			dst.Add(left, rows.None)
			dst.Distances, dst.Counts = append(dst.Distances, noDistance), append(dst.Counts, -1)
		}
	}
}
