// Records joins Arrow records that the program makes, and receives the pairs as records.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/operators"
	"github.com/nearjoin/nearjoin/sinks"
	"github.com/nearjoin/nearjoin/sources"
)

var schema = arrow.NewSchema([]arrow.Field{
	{Name: "name", Type: arrow.BinaryTypes.String},
	{Name: "lon", Type: arrow.PrimitiveTypes.Float64},
	{Name: "lat", Type: arrow.PrimitiveTypes.Float64},
}, nil)

func cities() arrow.Record {
	builder := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	defer builder.Release()
	builder.Field(0).(*array.StringBuilder).AppendValues([]string{"Vienna", "Bratislava", "Lisbon"}, nil)
	builder.Field(1).(*array.Float64Builder).AppendValues([]float64{16.37, 17.11, -9.14}, nil)
	builder.Field(2).(*array.Float64Builder).AppendValues([]float64{48.21, 48.15, 38.72}, nil)
	return builder.NewRecord()
}

// printPairs borrows the record; it would call Retain to keep it.
func printPairs(pairs arrow.Record) error {
	left, right, metres := pairs.Column(0).(*array.String), pairs.Column(1).(*array.String), pairs.Column(2).(*array.Float64)
	for row := range int(pairs.NumRows()) {
		fmt.Printf("%s is %.0f km from %s\n", left.Value(row), metres.Value(row)/1000, right.Value(row))
	}
	return nil
}

func main() {
	record := cities()
	graph := flow.NewGraph(flow.Options{})
	near := operators.Join(operators.JoinOptions{Distance: "100km", Select: []string{"name_left", "name_right", "distance"}})
	graph.From(sources.Records(schema, record)).Via(near).To(sinks.Func(printPairs))
	err := graph.Run(context.Background())
	record.Release()
	if err != nil {
		log.Fatal(err)
	}
}
