// Join finds the county of each airport. Run it from the module's root.
package main

import (
	"context"
	"log"
	"os"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/operators"
	"github.com/nearjoin/nearjoin/sinks"
	"github.com/nearjoin/nearjoin/sources"
)

func main() {
	graph := flow.NewGraph(flow.Options{})
	airports := graph.From(sources.File("cmd/pipeline/data/airports.csv", sources.Options{}))
	counties := graph.From(sources.File("cmd/pipeline/data/counties.geojson", sources.Options{}))
	within := operators.Join(operators.JoinOptions{Predicate: operators.Within, Select: []string{"iata", "county"}})
	airports.Via(within, counties).To(sinks.Writer(os.Stdout, sinks.Options{}))
	if err := graph.Run(context.Background()); err != nil {
		log.Fatal(err)
	}
}
