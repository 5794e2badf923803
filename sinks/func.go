package sinks

import (
	"context"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/nearjoin/nearjoin/flow"
)

// Func returns a sink that lends each record to a function, one at a time. The
// function retains a record to keep it, and fails the run by returning an error.
func Func(receive func(arrow.Record) error) flow.Sink { return &funcSink{receive: receive} }

type funcSink struct {
	receive func(arrow.Record) error
	schema  *arrow.Schema
}

func (s *funcSink) Open(_ context.Context, _ *flow.Env, input flow.Header) error {
	s.schema = input.Schema
	return nil
}

func (s *funcSink) Run(ctx context.Context, input *flow.Input) error {
	return input.Each(ctx, func(batch flow.Batch) error {
		defer batch.Record.Release()
		record := array.NewRecord(s.schema, batch.Record.Columns(), batch.Record.NumRows())
		defer record.Release()
		return s.receive(record)
	})
}
