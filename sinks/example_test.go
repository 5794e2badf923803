package sinks_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/sinks"
	"github.com/nearjoin/nearjoin/sources"
)

func ExampleFunc() {
	graph := flow.NewGraph(flow.Options{})
	depths := graph.From(sources.Reader("depths.csv", strings.NewReader("well,depth\nA,12\nB,30\n"), sources.Options{}))
	depths.To(sinks.Func(func(record arrow.Record) error {
		fmt.Println(record.ColumnName(1), record.Column(1))
		return nil
	}))
	if err := graph.Run(context.Background()); err != nil {
		log.Fatal(err)
	}
	// Output: depth [12 30]
}
