package operators_test

import (
	"context"
	"fmt"
	"os"
	"strings"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/operators"
	"github.com/nearjoin/nearjoin/sinks"
	"github.com/nearjoin/nearjoin/sources"
)

// printThrough passes CSV texts through a stage, and prints the result.
func printThrough(stage flow.Stage, texts ...string) {
	graph := flow.NewGraph(flow.Options{})
	var inputs []flow.Stream
	for _, text := range texts {
		inputs = append(inputs, graph.From(sources.Reader("input.csv", strings.NewReader(text), sources.Options{})))
	}
	inputs[0].Via(stage, inputs[1:]...).To(sinks.Writer(os.Stdout, sinks.Options{}))
	if err := graph.Run(context.Background()); err != nil {
		fmt.Println(err)
	}
}

func ExampleFilter() {
	printThrough(operators.Filter("depth > 20"), "well,depth\nA,12\nB,30\nC,\n")
	// Output:
	// well,depth
	// B,30
}

func ExampleSelect() {
	printThrough(operators.Select("well as name", "depth / 100 as metres"), "well,depth\nA,1250\n")
	// Output:
	// name,metres
	// A,12.5
}

func ExampleLimit() {
	printThrough(operators.Limit(1), "well,depth\nA,12\nB,30\n")
	// Output:
	// well,depth
	// A,12
}

func ExampleUnion() {
	printThrough(operators.Union(), "well,depth\nA,12\n", "depth,well,owner\n7.5,B,Ana\n")
	// Unordered output:
	// well,depth,owner
	// A,12,
	// B,7.5,Ana
}
