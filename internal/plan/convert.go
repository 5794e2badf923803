package plan

import (
	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/operators"
)

var _ = register(&Command{
	Name: "convert", Inputs: "INPUT", LeastInputs: 1, MostInputs: 1,
	Summary: "Give the same rows in another format",
	Example: `pipeline convert counties.geojson -o counties.parquet
pipeline convert airports.csv --where 'state == "TX"' --format geojson`,
	build: func(inputs []flow.Stream, v *values) flow.Stream {
		stream := inputs[0].Via(operators.Validate())
		if where := v.text("where"); where != "" {
			stream = stream.Via(operators.Filter(where))
		}
		if limit := v.count("limit", 0); limit > 0 {
			stream = stream.Via(operators.Limit(limit))
		}
		if columns := v.list("select"); columns != nil {
			stream = stream.Via(operators.Select(columns...))
		}
		return stream
	},
})
