package operators_test

import "github.com/nearjoin/nearjoin/operators"

func ExampleHausdorff() {
	printThrough(operators.Hausdorff(operators.HausdorffOptions{Directed: true, Select: []string{"town", "clinic", "distance"}}),
		"town,x,y\nAsh,0,1\nElm,13,4\n", "clinic,x,y\nWest,0,0\nEast,10,0\n")
	// Output:
	// town,clinic,distance
	// Elm,East,5
}

func ExampleHausdorff_each() {
	printThrough(operators.Hausdorff(operators.HausdorffOptions{Each: true, Normalize: operators.Scale, Select: []string{"letter", "distance"}}),
		"wkt\n\"LINESTRING (50 90, 50 50, 70 50)\"\n",
		"letter,wkt\nV,\"LINESTRING (0 2, 1 0, 2 2)\"\nL,\"LINESTRING (0 2, 0 0, 1 0)\"\n")
	// Output:
	// letter,distance
	// L,0
	// V,1
}
