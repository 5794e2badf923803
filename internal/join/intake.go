package join

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/internal/rows"
)

// read decodes each input in a goroutine of the group, so that neither waits
// for the other. A self-join's one input feeds both sides.
func (j *joiner) read(ctx context.Context, group *errgroup.Group, inputs []*flow.Input, take func(side int, p *part) error, end func(side int)) {
	for side, input := range inputs {
		group.Go(func() error {
			err := j.Sides[side].Read(ctx, j.env, input, func(chunk *rows.Chunk) error {
				chunk.Shapes.SetAllowance(&j.prepared)
				if j.Self != TwoInputs {
					chunk.Retain()
					if err := take(rows.Right, j.newPart(rows.Right, chunk)); err != nil {
						chunk.Release()
						return err
					}
				}
				return take(side, j.newPart(side, chunk))
			})
			if err != nil {
				return err
			}
			if end(side); j.Self != TwoInputs {
				end(rows.Right)
			}
			return nil
		})
	}
}

// arrivals is what waits on one side for its next step.
type arrivals struct {
	parts       []*part
	rows        int
	cost        int64
	first, last time.Time
	ended       bool
	// wanted is the number of rows that makes a full step.
	wanted int
}

// intake lies between the readers and the steps.
type intake struct {
	mostCost int64
	arrived  chan struct{}
	taken    [2]chan struct{}

	mutex sync.Mutex
	sides [2]arrivals
}

func newIntake(mostCost int64, wanted int) *intake {
	in := &intake{mostCost: mostCost, arrived: make(chan struct{}, 1)}
	for side := range in.sides {
		in.taken[side], in.sides[side] = make(chan struct{}, 1), arrivals{wanted: wanted, last: time.Now()}
	}
	return in
}

func signal(channel chan struct{}) {
	select {
	case channel <- struct{}{}:
	default:
	}
}

// push takes over the part, and then waits while the side has more than enough for a step.
func (in *intake) push(ctx context.Context, side int, p *part) error {
	in.mutex.Lock()
	a := &in.sides[side]
	if a.last = time.Now(); len(a.parts) == 0 {
		a.first = a.last
	}
	a.parts, a.rows, a.cost = append(a.parts, p), a.rows+p.Len(), a.cost+p.cost()
	signal(in.arrived)
	for a.rows >= 2*a.wanted || a.cost >= in.mostCost {
		in.mutex.Unlock()
		select {
		case <-in.taken[side]:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		in.mutex.Lock()
	}
	in.mutex.Unlock()
	return nil
}

func (in *intake) end(side int) {
	in.mutex.Lock()
	defer in.mutex.Unlock()
	in.sides[side].ended = true
	signal(in.arrived)
}

func (in *intake) look() [2]arrivals {
	in.mutex.Lock()
	defer in.mutex.Unlock()
	return in.sides
}

// take hands over all that waits on a side, and sets the size of its next step.
func (in *intake) take(side int, nextStep func(taken int) int) arrivals {
	in.mutex.Lock()
	defer in.mutex.Unlock()
	taken := in.sides[side]
	in.sides[side] = arrivals{last: taken.last, ended: taken.ended, wanted: nextStep(taken.rows)}
	signal(in.taken[side])
	return taken
}
