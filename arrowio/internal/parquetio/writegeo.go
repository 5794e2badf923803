package parquetio

import (
	"encoding/json"
	"math"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/parquet-go/parquet-go/format"

	"github.com/nearjoin/nearjoin/arrowio/internal/parquetio/page"
	"github.com/nearjoin/nearjoin/internal/crs"
	"github.com/nearjoin/nearjoin/internal/geocol"
	"github.com/nearjoin/nearjoin/internal/wkb"
)

// geometryNames are GeoParquet's names, by WKB type code.
var geometryNames = [...]string{1: "Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon", "GeometryCollection"}

// geometryColumn stores a column as ISO WKB and gathers what its metadata says of it.
type geometryColumn struct {
	geocol.Info
	name string
	// types are ISO codes, whose thousands are 1 for Z, 2 for M and 3 for both.
	types      []uint32
	box        [4]float64
	value, iso []byte
}

// badValue is an error about one row of a call to a storer.
type badValue struct {
	error
	// following is how many rows of the call come after it.
	following int
}

func newGeometryColumn(name string, info geocol.Info) *geometryColumn {
	return &geometryColumn{Info: info, name: name, box: [4]float64{math.Inf(1), math.Inf(1), math.Inf(-1), math.Inf(-1)}}
}

func (g *geometryColumn) storedAs(field arrow.Field) (arrow.Field, storage) {
	info := g.Info
	info.Encoding, field.Type = geocol.WKB, arrow.BinaryTypes.Binary
	return geocol.Mark(field, info), storage{physical: format.ByteArray, store: g.store, order: page.Unordered}
}

func (g *geometryColumn) store(dst *page.Buffer, column arrow.Array, from, to int) error {
	toWKB := geocol.ToWKB(column, g.Encoding)
	for row := from; row < to; row++ {
		value, err := g.convert(toWKB, row)
		if err != nil {
			return badValue{err, to - row - 1}
		}
		dst.Append(value)
	}
	return nil
}

func (g *geometryColumn) convert(toWKB geocol.RowAppender, row int) (_ []byte, err error) {
	if g.value, err = toWKB(g.value[:0], row); err != nil {
		return nil, err
	}
	summary, err := wkb.Inspect(g.value)
	if err != nil {
		return nil, err
	}
	if !slices.Contains(g.types, summary.Type) {
		g.types = append(g.types, summary.Type)
	}
	if box := summary.Box; !summary.Empty {
		g.box = [4]float64{min(g.box[0], box.MinX), min(g.box[1], box.MinY), max(g.box[2], box.MaxX), max(g.box[3], box.MaxY)}
	}
	if summary.ISO {
		return g.value, nil
	}
	g.iso, err = wkb.AppendISO(g.iso[:0], g.value)
	return g.iso, err
}

// typeNames gives none, which means any, where there are measures: GeoParquet 1.1 cannot name those.
func (g *geometryColumn) typeNames() []string {
	names := []string{}
	for _, code := range slices.Sorted(slices.Values(g.types)) {
		switch code / 1000 {
		case 0:
			names = append(names, geometryNames[code])
		case 1:
			names = append(names, geometryNames[code%1000]+" Z")
		default:
			return []string{}
		}
	}
	return names
}

func (g *geometryColumn) metadata(spell func(crs.CRS) json.RawMessage) geoColumn {
	column := geoColumn{Encoding: "WKB", GeometryTypes: g.typeNames()}
	if !g.CRS.Known() {
		column.CRS = json.RawMessage("null")
	} else if g.CRS.PROJJSON() != nil || !g.CRS.Same(crs.LonLat) {
		column.CRS = spell(g.CRS)
	}
	if g.Edges != "" && g.Edges != "planar" {
		column.Edges = "spherical" // the only other edges in GeoParquet 1.1; they may leave the vertices' box
	} else if g.box[0] <= g.box[2] {
		column.Box = g.box
	}
	return column
}

// addGeoMetadata sets GeoParquet's key, if any of the columns is not nil.
func addGeoMetadata(metadata map[string]string, columns []*geometryColumn, spell func(crs.CRS) json.RawMessage) error {
	geo := geoMetadata{Version: "1.1.0", Columns: map[string]geoColumn{}}
	for _, column := range slices.Backward(columns) {
		if column != nil {
			geo.Columns[column.name], geo.PrimaryColumn = column.metadata(spell), column.name
		}
	}
	if i := slices.IndexFunc(columns, func(g *geometryColumn) bool { return g != nil && g.Primary }); i >= 0 {
		geo.PrimaryColumn = columns[i].name
	}
	if len(geo.Columns) == 0 {
		return nil
	}
	text, err := json.Marshal(geo)
	metadata[geoKey] = string(text)
	return err
}
