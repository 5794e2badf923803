package arrowio_test

import (
	"context"
	"log"
	"os"
	"strings"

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
