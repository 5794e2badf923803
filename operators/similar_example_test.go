package operators_test

import (
	"math"

	"github.com/nearjoin/nearjoin/operators"
)

func ExampleSimilar() {
	printThrough(operators.Similar(operators.SimilarOptions{Columns: []string{"city"}, Distance: "1"}),
		"city\nZürich\nGenf\n", "city\nMunich\nZurich\n")
	// Output:
	// city_left,city_right,distance
	// Zürich,Zurich,1
}

func ExampleSimilar_ownMetric() {
	aroundTheClock := func(a, b []float64) float64 { return math.Abs(math.Remainder(a[0]-b[0], 24)) }
	printThrough(operators.Similar(operators.SimilarOptions{Columns: []string{"hour"}, VectorMetric: aroundTheClock, Distance: "3"}),
		"hour\n23\n12\n1\n")
	// Output:
	// hour_left,hour_right,distance
	// 23,1,2
}
