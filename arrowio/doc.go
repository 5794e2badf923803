// Package arrowio turns Arrow IPC, Parquet and GeoParquet, CSV, GeoJSON and
// JSON Lines into record batches and back, a batch at a time. It imports flow
// for its batches and errors, and knows no paths and no joins.
//
// A geometry column is an ordinary column whose field carries GeoArrow's
// extension metadata; see [GeometryField].
package arrowio
