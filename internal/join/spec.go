package join

import (
	"github.com/nearjoin/nearjoin/internal/distance"
	"github.com/nearjoin/nearjoin/internal/relate"
	"github.com/nearjoin/nearjoin/internal/rows"
)

// Algorithm says how pairs are found, which never changes what they are.
type Algorithm uint8

// The algorithms.
const (
	Symmetric Algorithm = iota
	Sweep
	NestedLoop
)

// Singles says which rows of a side leave without a partner.
type Singles uint8

// The kinds of Singles.
const (
	NoSingles Singles = iota
	Unmatched
	Matched
	Counted // every row, with its number of matches
)

// Self says how an input is joined with itself. No row is its own partner.
type Self uint8

// The kinds of Self.
const (
	TwoInputs Self = iota
	BothOrders
	EarlierLeft // each pair once, though it counts as a match for both its rows
)

// Spec describes a join.
type Spec struct {
	Algorithm Algorithm
	// Sides are one and the same in a self-join.
	Sides [2]*rows.Side
	Self  Self

	// Rows match if they are within Distance, where ByDistance is set, and otherwise by Predicate.
	Predicate  relate.Predicate
	ByDistance bool
	Metric     distance.Metric
	Distance   float64
	Condition  *rows.Condition

	Pairs   bool
	Singles [2]Singles
	// Counted rows leave only if they meet CountCondition, and if Top is set,
	// only that many with the most matches, in descending order.
	CountCondition *rows.Condition
	Top            int64

	Output *rows.Output
}

// firstMatchDecides reports whether a row's further matches change nothing.
func (s *Spec) firstMatchDecides(side int) bool {
	return !s.Pairs && (s.Singles[side] == Matched || s.Singles[side] == Unmatched)
}
