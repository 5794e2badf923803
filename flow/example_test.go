package flow_test

import (
	"context"
	"log"
	"os"
	"strings"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/operators"
	"github.com/nearjoin/nearjoin/sinks"
	"github.com/nearjoin/nearjoin/sources"
)

func Example() {
	graph := flow.NewGraph(flow.Options{Memory: 64 << 20})
	shops := graph.From(sources.Reader("shops.csv", strings.NewReader("shop,x,y\nbaker,0,0\nflorist,50,50\n"), sources.Options{}))
	stops := graph.From(sources.Reader("stops.csv", strings.NewReader("stop,x,y\nmarket,3,4\n"), sources.Options{}))
	near := operators.Join(operators.JoinOptions{Distance: "10", Select: []string{"shop", "stop", "distance"}})
	shops.Via(near, stops).To(sinks.Writer(os.Stdout, sinks.Options{}))
	if err := graph.Run(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output:
	// shop,stop,distance
	// baker,market,5
}
