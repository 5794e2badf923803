// Package jsonrow turns rows of JSON text into Arrow records, whatever frames
// them: lines, a document or messages.
//
// A Survey finds the columns and types of some rows, a Plan fixes them, and a
// Decoder appends rows to columns. Texts must be UTF-8.
package jsonrow

import (
	"errors"
	"iter"

	"github.com/nearjoin/nearjoin/internal/crs"
	"github.com/nearjoin/nearjoin/internal/jsonscan"
)

const maxColumns = 10000

var errNotObject = errors.New("a row must be a JSON object")

// Survey sums up rows. Surveys of consecutive rows can be made in parallel and merged.
type Survey struct {
	geoJSON     bool
	columns, id shape
	// system is the CRS that the first feature states, if it does.
	system crs.CRS
	rows   int64
}

// NewSurvey looks at rows that are GeoJSON features or geometries, or else flat
// objects. It leaves out malformed rows, and lists them by position. Like a
// Decoder, it may read the spare capacity of a row.
func NewSurvey(rows iter.Seq2[int, []byte], geoJSON bool) (_ *Survey, malformed []int) {
	v := &Survey{geoJSON: geoJSON}
	var s jsonscan.Scanner
	sound := true
	for _, row := range rows {
		if sound = v.add(&s, row); !sound {
			break
		}
	}
	if sound {
		return v, nil
	}
	// The start of a malformed row has left its mark, so begin again and check each first.
	v = &Survey{geoJSON: geoJSON}
	for i, row := range rows {
		if checkRow(row) != nil || !v.add(&s, row) {
			malformed = append(malformed, i)
		}
	}
	return v, malformed
}

func (v *Survey) add(s *jsonscan.Scanner, row []byte) bool {
	s.Reset(row)
	if v.geoJSON {
		v.addFeature(s)
	} else {
		v.columns.addMembers(s, 0)
	}
	v.rows++
	return s.End() == nil
}

func (v *Survey) addFeature(s *jsonscan.Scanner) {
	if v.rows == 0 {
		feature := outlineOf(*s)
		var inner jsonscan.Scanner
		inner.Reset(feature[memberGeometry])
		v.system = statedOr(outlineOf(inner)[memberCRS], statedOr(feature[memberCRS], crs.CRS{}))
	}
	i := -1
	for more := s.Enter('{'); more; more = s.More('}') {
		switch i, _ = featureMembers.scan(s, i+1); {
		case i == memberProperties && s.Peek() == '{':
			v.columns.addMembers(s, 0)
		case i == memberID:
			v.id.add(s, 1)
		default:
			s.Leap()
		}
	}
}

// Merge takes in the survey of the rows that follow.
func (v *Survey) Merge(later *Survey) error {
	if v.rows == 0 {
		v.system = later.system
	}
	v.rows += later.rows
	v.columns.merge(&later.columns)
	v.id.merge(&later.id)
	return v.prune()
}

// Rows returns how many rows were taken in.
func (v *Survey) Rows() int64 { return v.rows }
