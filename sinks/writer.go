package sinks

import (
	"context"
	"io"

	"github.com/nearjoin/nearjoin/arrowio"
	"github.com/nearjoin/nearjoin/flow"
)

// Options say how rows are written. The zero value is ready to use.
type Options struct {
	// Format defaults to what a file's name stands for, and for a Writer to CSV.
	Format arrowio.Format
}

// Writer returns a sink that writes rows as they come. The destination is not
// closed, and if the run fails it keeps the rows written until then.
func Writer(destination io.Writer, options Options) flow.Sink {
	return &writerSink{destination: destination, options: options}
}

type writerSink struct {
	destination io.Writer
	options     Options
	writer      *arrowio.Writer
}

func (s *writerSink) Check(input flow.Header) error {
	writer, err := arrowio.NewWriter(io.Discard, input.Schema, arrowio.WriteOptions{Format: s.options.Format})
	if err == nil {
		writer.Release()
	}
	return err
}

func (s *writerSink) Open(_ context.Context, env *flow.Env, input flow.Header) (err error) {
	memory := env.Reserve()
	memory.Grow(memory.Limit())
	s.writer, err = arrowio.NewWriter(s.destination, input.Schema, arrowio.WriteOptions{
		Format: s.options.Format, Allocator: env.Allocator(), Workers: env.Workers(), Memory: memory.Limit(),
	})
	return err
}

func (s *writerSink) Run(ctx context.Context, input *flow.Input) error {
	err := input.Each(ctx, func(batch flow.Batch) error {
		defer batch.Record.Release()
		return s.writer.Write(batch.Record)
	})
	if err != nil {
		return err
	}
	return s.writer.Finish()
}

func (s *writerSink) Close() error {
	if s.writer != nil {
		s.writer.Release()
	}
	return nil
}
