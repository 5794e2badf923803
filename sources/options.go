package sources

import (
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/internal/geocol"
)

// Options say what an input does not say for itself. The zero value is ready to use.
type Options struct {
	// Geometry names a column, or two as "X,Y", where the one that is found
	// without help is not the one meant.
	Geometry string
	// CRS states the coordinate system, such as "EPSG:3857", in place of the
	// input's own. It transforms nothing.
	CRS string
	// AsText keeps the values of a text format as text, which saves the pass
	// over a file that settles their types.
	AsText bool
}

// mark records the options in the schema, for every later stage to find.
func (o Options) mark(name string, schema *arrow.Schema) (*arrow.Schema, error) {
	schema, err := geocol.Choose(schema, o.Geometry, o.CRS)
	if err != nil {
		return nil, &flow.OptionError{Err: fmt.Errorf("%s: %w", name, err)}
	}
	return schema, nil
}
