package operators_test

import "github.com/nearjoin/nearjoin/operators"

const (
	farms = "farm,x,y\nAsh,0,0\nBirch,10,0\n"
	wells = "well,x,y\nA,0,3\nB,10,1\nC,6,0\n"
)

func ExampleClosest() {
	printThrough(operators.Closest(operators.ClosestOptions{Limit: 3, Select: []string{"farm", "well", "distance"}}), farms, wells)
	// Output:
	// farm,well,distance
	// Birch,B,1
	// Ash,A,3
	// Birch,C,4
}

func ExampleNearest() {
	printThrough(operators.Nearest(operators.NearestOptions{K: 2, Select: []string{"farm", "rank", "well"}}), farms, wells)
	// Output:
	// farm,rank,well
	// Ash,1,A
	// Ash,2,C
	// Birch,1,B
	// Birch,2,C
}

func ExampleBrowse() {
	printThrough(operators.Browse(operators.BrowseOptions{From: "LINESTRING(0 0, 20 0)", MaxDistance: "2"}), wells)
	// Output:
	// well,x,y,distance
	// C,6,0,0
	// B,10,1,1
}
