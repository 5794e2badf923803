package ipcio

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/nearjoin/nearjoin/internal/crs"
	"github.com/nearjoin/nearjoin/internal/geocol"
)

const geoKey = "geo"

type geoMetadata struct {
	Version string               `json:"version"`
	Primary string               `json:"primary_column"`
	Columns map[string]geoColumn `json:"columns"`
}

type geoColumn struct {
	Encoding string          `json:"encoding"`
	Types    []string        `json:"geometry_types"`
	CRS      json.RawMessage `json:"crs"` // absent for OGC:CRS84, null if unknown
	Edges    string          `json:"edges,omitempty"`
}

// withGeoKey returns the schema's metadata with the key that GeoPandas needs to read a file as Feather.
func withGeoKey(schema *arrow.Schema) arrow.Metadata {
	geo := geoMetadata{Version: "1.1.0", Columns: map[string]geoColumn{}}
	for _, f := range schema.Fields() {
		info, isGeometry := geocol.Describe(f)
		if !isGeometry || info.Encoding == geocol.WKT {
			continue
		}
		column := geoColumn{Encoding: string(info.Encoding), Types: []string{}, CRS: info.CRS.JSON(), Edges: info.Edges}
		if info.Encoding == geocol.WKB {
			column.Encoding = "WKB"
		}
		geo.Columns[f.Name] = column
	}
	if found, err := geocol.Find(schema, ""); err == nil && !found.IsPair() {
		geo.Primary = schema.Field(found.Column).Name
	}
	entries := schema.Metadata().ToMap()
	delete(entries, geoKey)
	if _, described := geo.Columns[geo.Primary]; described {
		text, _ := json.Marshal(geo) // CRS.JSON is valid JSON
		entries[geoKey] = string(text)
	}
	return arrow.MetadataFrom(entries)
}

// markGeometry moves GeoParquet's "geo" key, which GeoPandas also writes to
// Feather, onto the fields. It and the "pandas" key describe columns by name,
// so they are dropped before a join can make them untrue.
func markGeometry(schema *arrow.Schema) (*arrow.Schema, error) {
	var geo geoMetadata
	entries := schema.Metadata().ToMap()
	if text, ok := entries[geoKey]; ok {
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
	delete(entries, geoKey)
	delete(entries, "pandas")
	metadata := arrow.MetadataFrom(entries)
	return arrow.NewSchema(fields, &metadata), nil
}
