package arrowio_test

import (
	"context"
	"encoding/hex"
	"errors"
	"log"
	"os"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/nearjoin/nearjoin/arrowio"
	"github.com/nearjoin/nearjoin/flow"
)

func Example() {
	ctx := context.Background()
	const feature = `{"type":"Feature","properties":{"zip":"00501"},"geometry":{"type":"Point","coordinates":[-73,41]}}`
	reader, err := arrowio.NewReader(ctx, strings.NewReader(feature), arrowio.ReadOptions{})
	if err != nil {
		log.Panic(err)
	}
	defer reader.Close()
	writer, err := arrowio.NewWriter(os.Stdout, reader.Schema(), arrowio.WriteOptions{Format: arrowio.CSV})
	if err != nil {
		log.Panic(err)
	}
	defer writer.Release()
	err = reader.Read(ctx, nil, func(batch flow.Batch) error {
		defer batch.Record.Release()
		return writer.Write(batch.Record)
	})
	if err == nil {
		err = writer.Finish()
	}
	if err != nil {
		log.Panic(err)
	}
	// Output:
	// zip,geometry
	// 00501,POINT (-73 41)
}

func ExampleGeometryField() {
	schema := arrow.NewSchema([]arrow.Field{arrowio.GeometryField("place", "EPSG:4326")}, nil)
	builder := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	defer builder.Release()
	point, _ := hex.DecodeString("0101000000000000000000f03f0000000000000040")
	builder.Field(0).(*array.BinaryBuilder).Append(point)
	record := builder.NewRecord()
	defer record.Release()

	writer, err := arrowio.NewWriter(os.Stdout, schema, arrowio.WriteOptions{Format: arrowio.JSONLines})
	if err != nil {
		log.Panic(err)
	}
	defer writer.Release()
	if err := errors.Join(writer.Write(record), writer.Finish()); err != nil {
		log.Panic(err)
	}
	// Output: {"place":{"type":"Point","coordinates":[1,2]}}
}
