package ipcio

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/nearjoin/nearjoin/internal/crs"
	"github.com/nearjoin/nearjoin/internal/geocol"
)

// markGeometry moves GeoParquet's "geo" key, which GeoPandas also writes to
// Feather, onto the fields. It and the "pandas" key describe columns by name,
// so they are dropped before a join can make them untrue.
func markGeometry(schema *arrow.Schema) (*arrow.Schema, error) {
	var geo struct {
		Primary string `json:"primary_column"`
		Columns map[string]struct {
			Encoding, Edges string
			CRS             json.RawMessage // absent for OGC:CRS84, null if unknown
		}
	}
	entries := schema.Metadata().ToMap()
	if text, ok := entries["geo"]; ok {
		if err := json.Unmarshal([]byte(text), &geo); err != nil {
			return nil, damaged(`its "geo" metadata: %w`, err)
		}
	}
	fields := schema.Fields()
	for i, f := range fields {
		stated, ok := geo.Columns[f.Name]
		if !ok {
			continue
		}
		info := geocol.Info{Encoding: geocol.Encoding(strings.ToLower(stated.Encoding)), CRS: crs.LonLat}
		info.Primary = f.Name == geo.Primary && len(geo.Columns) > 1
		if stated.CRS != nil {
			info.CRS = crs.FromJSON(stated.CRS)
		}
		if stated.Edges != "planar" {
			info.Edges = stated.Edges
		}
		fields[i] = geocol.Mark(f, info)
		if _, ok := geocol.Describe(fields[i]); !ok {
			return nil, fmt.Errorf("column %s: geometry encoding %q is not supported; save it as WKB", f.Name, stated.Encoding)
		}
	}
	delete(entries, "geo")
	delete(entries, "pandas")
	metadata := arrow.MetadataFrom(entries)
	return arrow.NewSchema(fields, &metadata), nil
}
