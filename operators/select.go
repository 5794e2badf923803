package operators

import (
	"context"
	"errors"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/internal/rows"
)

// Select returns a stage that gives the named columns, in that order.
func Select(columns ...string) flow.Stage { return &selectStage{names: columns} }

type selectStage struct {
	names     []string
	positions []int
	input     *arrow.Schema
	output    *arrow.Schema
}

func (s *selectStage) Open(_ context.Context, _ *flow.Env, inputs []flow.Header) (_ flow.Header, err error) {
	if err := checkInputs("select", inputs, 1, 1); err != nil {
		return flow.Header{}, mistake(err)
	}
	if len(s.names) == 0 {
		return flow.Header{}, mistake(errors.New("--select needs at least one column"))
	}
	header := inputs[0]
	if s.positions, err = rows.Positions(header.Schema, s.names); err != nil {
		return flow.Header{}, mistake(inOption("--select", err))
	}
	fields := make([]arrow.Field, len(s.positions))
	for i, position := range s.positions {
		fields[i] = rows.Chosen(header.Schema.Field(position))
	}
	s.input, s.output = header.Schema, arrow.NewSchema(fields, nil)
	header.Schema = s.output
	return header, nil
}

func (s *selectStage) Prune(needed flow.Columns) []flow.Columns {
	ofInput := make(flow.Columns, s.input.NumFields())
	for i, position := range s.positions {
		ofInput[position] = needed.Has(i)
	}
	return []flow.Columns{ofInput}
}

func (s *selectStage) Run(ctx context.Context, inputs []*flow.Input, out *flow.Output) error {
	makeRecord := out.Needed().RecordMaker(s.output)
	return inputs[0].Each(ctx, func(batch flow.Batch) error {
		defer batch.Record.Release()
		columns := make([]arrow.Array, len(s.positions))
		for i, position := range s.positions {
			columns[i] = batch.Record.Column(position)
			columns[i].Retain()
		}
		return out.Send(ctx, flow.Batch{Record: makeRecord(columns, int(batch.Record.NumRows())), Origin: batch.Origin, Track: batch.Track})
	})
}
