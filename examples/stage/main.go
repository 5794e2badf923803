// Stage puts a stage of its own, which counts rows, after a join. Run it from the module's root.
package main

import (
	"context"
	"log"
	"os"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/operators"
	"github.com/nearjoin/nearjoin/sinks"
	"github.com/nearjoin/nearjoin/sources"
)

var countSchema = arrow.NewSchema([]arrow.Field{{Name: "rows", Type: arrow.PrimitiveTypes.Int64}}, nil)

// counter gives one row, once its input has ended.
type counter struct {
	env     *flow.Env
	columns int
}

func (c *counter) Open(_ context.Context, env *flow.Env, inputs []flow.Header) (flow.Header, error) {
	c.env, c.columns = env, inputs[0].Schema.NumFields()
	return flow.Header{Schema: countSchema, Name: "the count"}, nil
}

// Prune says that no column is read, so the join gathers none.
func (c *counter) Prune(flow.Columns) []flow.Columns {
	return []flow.Columns{make(flow.Columns, c.columns)}
}

func (c *counter) Run(ctx context.Context, inputs []*flow.Input, out *flow.Output) error {
	var rows int64
	err := inputs[0].Each(ctx, func(batch flow.Batch) error {
		defer batch.Record.Release() // a batch belongs to whoever receives it
		rows += batch.Record.NumRows()
		return nil
	})
	if err != nil {
		return err
	}
	builder := array.NewRecordBuilder(c.env.Allocator(), countSchema)
	defer builder.Release()
	builder.Field(0).(*array.Int64Builder).Append(rows)
	return out.Send(ctx, flow.Batch{Record: builder.NewRecord()})
}

func main() {
	graph := flow.NewGraph(flow.Options{})
	airports := graph.From(sources.File("cmd/pipeline/data/airports.csv", sources.Options{}))
	counties := graph.From(sources.File("cmd/pipeline/data/counties.geojson", sources.Options{}))
	inTravis := operators.Join(operators.JoinOptions{Where: `county == "Travis"`})
	airports.Via(inTravis, counties).Via(&counter{}).To(sinks.Writer(os.Stdout, sinks.Options{}))
	if err := graph.Run(context.Background()); err != nil {
		log.Fatal(err)
	}
}
