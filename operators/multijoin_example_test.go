package operators_test

import (
	"context"
	"log"
	"os"
	"strings"

	"github.com/nearjoin/nearjoin/arrowio"
	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/operators"
	"github.com/nearjoin/nearjoin/sinks"
	"github.com/nearjoin/nearjoin/sources"
)

func ExampleMultijoin() {
	graph := flow.NewGraph(flow.Options{})
	read := func(name, text string) flow.Stream {
		return graph.From(sources.Reader(name, strings.NewReader(text), sources.Options{}))
	}
	parks := read("parks.csv", "name,wkt\nGreen,\"POLYGON((0 0,4 0,4 4,0 4,0 0))\"\n")
	trails := read("trails.csv", "name,wkt\nRidge,\"LINESTRING(2 2,9 2)\"\nShore,\"LINESTRING(0 7,9 7)\"\n")
	huts := read("huts.csv", "name,x,y\nSummit,9,3\nBeach,9,8\n")

	parks.Via(operators.Multijoin(operators.MultijoinOptions{
		Names:  []string{"park", "trail", "hut"},
		On:     []string{"trail crosses park", "hut near 1.5 trail"},
		Select: []string{"park_name", "trail_name", "hut_name", "distance"},
	}), trails, huts).To(sinks.Writer(os.Stdout, sinks.Options{Format: arrowio.CSV}))
	if err := graph.Run(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output:
	// park_name,trail_name,hut_name,distance
	// Green,Ridge,Summit,1
}
