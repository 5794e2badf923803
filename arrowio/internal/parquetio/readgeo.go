package parquetio

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/parquet-go/parquet-go/format"

	"github.com/nearjoin/nearjoin/internal/crs"
	"github.com/nearjoin/nearjoin/internal/geocol"
)

const geoKey = "geo"

// geoMetadata is the value of GeoParquet's key in the footer.
type geoMetadata struct {
	Version       string               `json:"version"`
	PrimaryColumn string               `json:"primary_column"`
	Columns       map[string]geoColumn `json:"columns"`
}

type geoColumn struct {
	Encoding      string   `json:"encoding"`
	GeometryTypes []string `json:"geometry_types"`
	// CRS is absent for OGC:CRS84 and null where it is unknown.
	CRS   json.RawMessage `json:"crs,omitempty"`
	Edges string          `json:"edges,omitempty"`
	Box   any             `json:"bbox,omitempty"`
}

// markGeometry marks the columns that GeoParquet metadata or a logical type calls geometry.
func markGeometry(columns []*node, metadata map[string]string) error {
	var geo geoMetadata
	if text, ok := metadata[geoKey]; ok {
		if err := json.Unmarshal([]byte(text), &geo); err != nil {
			return fmt.Errorf("damaged GeoParquet metadata: %w", err)
		}
	}
	for _, column := range columns {
		info, isGeometry := logicalGeometry(column, metadata)
		if stated, ok := geo.Columns[column.field.Name]; ok {
			info, isGeometry = stated.describe(info, isGeometry), true
			info.Primary = column.field.Name == geo.PrimaryColumn && len(geo.Columns) > 1
		}
		if !isGeometry {
			continue
		}
		column.field = geocol.Mark(column.field, info)
		if _, ok := geocol.Describe(column.field); !ok {
			return fmt.Errorf("column %s: geometry encoding %q is not supported; save it as WKB", column.path, info.Encoding)
		}
	}
	return nil
}

// describe adds the metadata to what the column's logical type, if it has one, says.
func (c geoColumn) describe(info geocol.Info, hasLogicalType bool) geocol.Info {
	info.Encoding = geocol.Encoding(strings.ToLower(c.Encoding))
	switch {
	case string(c.CRS) == "null":
		// A logical type has no way to say unknown, so its default yields.
		if info.CRS.Same(crs.LonLat) {
			info.CRS = crs.CRS{}
		}
	case len(c.CRS) > 0:
		info.CRS = crsFromObject(c.CRS)
	case !hasLogicalType:
		info.CRS = crs.LonLat
	}
	if c.Edges != "" && c.Edges != "planar" {
		info.Edges = c.Edges
	}
	return info
}

func logicalGeometry(column *node, metadata map[string]string) (geocol.Info, bool) {
	info, system := geocol.Info{Encoding: geocol.WKB}, ""
	switch logical := column.logical.(type) {
	case *format.GeometryType:
		system = logical.CRS
	case *format.GeographyType:
		system, info.Edges = logical.CRS, strings.ToLower(logical.Algorithm.String())
	default:
		return geocol.Info{}, false
	}
	if key, ok := strings.CutPrefix(system, "projjson:"); ok {
		info.CRS = crs.Parse(metadata[key])
	} else if system == "" {
		info.CRS = crs.LonLat
	} else {
		info.CRS = crs.Parse(system)
	}
	return info, column.column.Type == format.ByteArray
}
