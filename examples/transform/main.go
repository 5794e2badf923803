// Transform writes the airports north of 70 degrees from one file to another,
// with a computed column. Each file may be Arrow or any other format:
//
//	go run ./examples/transform cmd/pipeline/data/airports.csv arctic.arrow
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
	if len(os.Args) != 3 {
		log.Fatal("usage: transform INPUT OUTPUT")
	}
	graph := flow.NewGraph(flow.Options{})
	graph.From(sources.File(os.Args[1], sources.Options{})).
		Via(operators.Filter("latitude > 70")).
		Via(operators.Select("iata", "longitude", "latitude", "round((90 - latitude) * 111.2) as km_to_pole")).
		To(sinks.File(os.Args[2], sinks.Options{}))
	if err := graph.Run(context.Background()); err != nil {
		log.Fatal(err)
	}
}
