package main

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"

	"github.com/nearjoin/nearjoin/internal/joinorder"
	"github.com/nearjoin/nearjoin/internal/multiway"
)

const (
	// fitSeeds keeps the queries that set the prices apart from those that judge them.
	fitSeeds = 1000
	// scantMemory is less than the inputs of any query take.
	scantMemory = 2 << 20
)

// observation is the work that a plan did, divided by its nanoseconds: exact prices would make it cost 1.
type observation = joinorder.Terms

func fitPrices(ctx context.Context, first uint64, queries int) error {
	for _, model := range []struct {
		name          string
		memory        int64
		plans, rounds int
	}{{"InMemory", ampleMemory, 5, 3}, {"OnDisk", scantMemory, 2, 1}} {
		var observations []observation
		for seed := fitSeeds + first; seed < fitSeeds+first+uint64(queries); seed++ {
			err := newQuery(seed).load(ctx, model.memory, func(join *multiway.Join) error {
				plans := join.Planner.Every(join.Model())
				for _, i := range rand.New(rand.NewPCG(seed, 1)).Perm(len(plans))[:min(model.plans, len(plans))] {
					seen, err := observe(ctx, join, plans[i], model.rounds)
					if observations = append(observations, seen); err != nil {
						return err
					}
				}
				return nil
			})
			if err != nil {
				return err
			}
		}
		prices, miss := leastSquares(observations)
		fmt.Printf("%s: Terms{%s}, from %d plans, with a root mean square error of %.0f%%\n",
			model.name, strings.ReplaceAll(strings.Trim(fmt.Sprintf("%.3g", prices), "[]"), " ", ", "), len(observations), 100*miss)
	}
	return nil
}

func observe(ctx context.Context, join *multiway.Join, plan *joinorder.Plan, rounds int) (seen observation, err error) {
	t := trial{plan: plan}
	for range rounds {
		if err := t.run(ctx, join); err != nil {
			return seen, err
		}
	}
	for step, done := range t.steps {
		for i, amount := range join.Planner.Work(step, done.Counts) {
			seen[i] += amount / float64(t.cpu.Nanoseconds())
		}
	}
	return seen, nil
}

// leastSquares finds the prices, none negative, with the least relative error, by coordinate descent.
func leastSquares(observations []observation) (prices joinorder.Terms, miss float64) {
	const sweeps = 20_000
	for range sweeps {
		for i := range prices {
			slope, curvature := 0.0, 0.0
			for _, seen := range observations {
				slope += seen[i] * (1 - prices.Dot(&seen))
				curvature += seen[i] * seen[i]
			}
			if curvature > 0 {
				prices[i] = max(prices[i]+slope/curvature, 0)
			}
		}
	}
	for _, seen := range observations {
		residual := 1 - prices.Dot(&seen)
		miss += residual * residual
	}
	return prices, math.Sqrt(miss / float64(len(observations)))
}
