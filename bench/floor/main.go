// Floor does what every join must do and nothing else: it decodes its inputs
// and, in the same graph, writes a given number of rows of ids and distances.
//
//	floor [-o FILE -rows N -ids COUNT,COUNT [-distance]] [-as-text] INPUT...
package main

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/sinks"
	"github.com/nearjoin/nearjoin/sources"
)

const batchRows = 1 << 16

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, "floor:", err)
		os.Exit(1)
	}
}

func run() error {
	output := flag.String("o", "", "the file to write; without it the inputs are only read")
	rows := flag.Int("rows", 0, "how many rows to write")
	ids := flag.String("ids", "", "for each id column, how many values it draws from")
	distance := flag.Bool("distance", false, "write a distance column too")
	asText := flag.Bool("as-text", false, "keep the values of text formats as text")
	flag.Parse()

	graph := flow.NewGraph(flow.Options{})
	for _, path := range flag.Args() {
		input := sources.File(path, sources.Options{AsText: *asText})
		graph.From(input).To(sinks.Func(func(arrow.Record) error { return nil }))
	}
	if *output != "" {
		pairs, err := newRandomPairs(*ids, *distance)
		if err != nil {
			return err
		}
		records := make(chan arrow.Record, 1)
		go pairs.send(records, *rows)
		graph.From(sources.Channel(pairs.schema, records)).To(sinks.File(*output, sinks.Options{}))
	}
	return graph.Run(context.Background())
}

// randomPairs makes rows that cost about as much to encode as a join's.
type randomPairs struct {
	schema   *arrow.Schema
	idCounts []int64
	random   *rand.Rand
}

func newRandomPairs(ids string, distance bool) (*randomPairs, error) {
	pairs := &randomPairs{random: rand.New(rand.NewPCG(1, 2))}
	var fields []arrow.Field
	for text := range strings.FieldsFuncSeq(ids, func(r rune) bool { return r == ',' }) {
		count, err := strconv.ParseInt(text, 10, 64)
		if err != nil || count < 1 {
			return nil, fmt.Errorf("-ids: %q is not a positive count", text)
		}
		fields = append(fields, arrow.Field{Name: fmt.Sprint("id", len(fields)), Type: arrow.PrimitiveTypes.Int64})
		pairs.idCounts = append(pairs.idCounts, count)
	}
	if distance {
		fields = append(fields, arrow.Field{Name: "distance", Type: arrow.PrimitiveTypes.Float64})
	}
	pairs.schema = arrow.NewSchema(fields, nil)
	return pairs, nil
}

func (p *randomPairs) send(records chan<- arrow.Record, rows int) {
	defer close(records)
	for ; rows > 0; rows -= batchRows {
		columns := make([]arrow.Array, p.schema.NumFields())
		for i := range columns {
			columns[i] = p.column(i, min(rows, batchRows))
		}
		records <- array.NewRecord(p.schema, columns, -1)
	}
}

func (p *randomPairs) column(i, rows int) arrow.Array {
	bytes := make([]byte, 8*rows)
	if i < len(p.idCounts) {
		ids := arrow.Int64Traits.CastFromBytes(bytes)
		for row := range ids {
			ids[row] = p.random.Int64N(p.idCounts[i])
		}
	} else {
		distances := arrow.Float64Traits.CastFromBytes(bytes)
		for row := range distances {
			distances[row] = p.random.Float64()
		}
	}
	buffers := []*memory.Buffer{nil, memory.NewBufferBytes(bytes)}
	return array.MakeFromData(array.NewData(p.schema.Field(i).Type, rows, buffers, nil, 0, 0))
}
