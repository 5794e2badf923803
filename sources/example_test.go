package sources_test

import (
	"context"
	"log"
	"os"
	"strings"

	"github.com/nearjoin/nearjoin/arrowio"
	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/sinks"
	"github.com/nearjoin/nearjoin/sources"
)

func ExampleReader() {
	wells := strings.NewReader("well,east,north\nA,3,4\n")
	graph := flow.NewGraph(flow.Options{})
	graph.From(sources.Reader("wells.csv", wells, sources.Options{Geometry: "east,north"})).
		To(sinks.Writer(os.Stdout, sinks.Options{Format: arrowio.JSONLines}))
	if err := graph.Run(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output: {"well":"A","east":3,"north":4}
}
