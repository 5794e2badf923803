// Package wkt converts between well-known text and ISO WKB.
package wkt

import (
	"encoding/binary"
	"errors"
	"math"
)

// The ISO codes of the geometry types.
const (
	point = iota + 1
	lineString
	polygon
	multiPoint
	multiLineString
	multiPolygon
	collection
)

// maxDepth limits how deeply collections nest.
const maxDepth = 32

var typeNames = [...]string{
	"", "POINT", "LINESTRING", "POLYGON", "MULTIPOINT", "MULTILINESTRING", "MULTIPOLYGON", "GEOMETRYCOLLECTION",
}

// layout is the thousands of an ISO code: XY, Z, M or ZM.
type layout uint32

const (
	xy layout = iota
	xyz
	xym
	xyzm
)

var layoutNames = [...]string{"", "Z", "M", "ZM"}

func (l layout) ordinates() int { return 2 + int(l+1)/2 }

// errOtherLayout restarts an untagged geometry whose first position shows its layout.
var errOtherLayout = errors.New("another layout")

// AppendWKB appends WKT or EWKT as little-endian ISO WKB, and returns the SRID,
// or 0 if none is stated. It checks the syntax and that X and Y are finite, but
// not that rings close. On error dst is returned as it was.
func AppendWKB(dst, text []byte) (out []byte, srid int, err error) {
	p := parser{scanner: scanner{text: text}, out: dst}
	if srid, err = p.srid(); err != nil {
		return dst, 0, err
	}
	if err = p.geometry(0, xy); err != nil {
		return dst, 0, err
	}
	if p.skipSpace(); p.at < len(text) {
		return dst, 0, p.expected("the end of the geometry")
	}
	return p.out, srid, nil
}

// Starts reports whether text begins as WKT or EWKT does, valid or not.
func Starts(text []byte) bool {
	s := scanner{text: text}
	if _, err := s.srid(); err != nil {
		return false
	}
	_, _, err := s.tag()
	return (err == nil || errors.Is(err, errUnsupported)) && (s.take('(') || s.takeWord("EMPTY"))
}

type parser struct {
	scanner
	out    []byte
	layout layout
	// settled is set once a tag or a position has fixed the layout.
	settled bool
}

// geometry reads a tagged geometry, which by default has its collection's layout.
func (p *parser) geometry(depth int, inherited layout) error {
	kind, stated, err := p.tag()
	if err != nil {
		return err
	}
	p.layout, p.settled = stated, stated != xy
	if !p.settled {
		p.layout = inherited
	}
	if kind == collection {
		return p.members(depth + 1)
	}
	at, size := p.at, len(p.out)
	if err = p.part(kind); err != nil && errors.Is(err, errOtherLayout) {
		p.at, p.out = at, p.out[:size]
		err = p.part(kind)
	}
	return err
}

// members reads a collection. Without a tag of its own it takes its first member's layout.
func (p *parser) members(depth int) error {
	if depth > maxDepth {
		return errTooDeep
	}
	start, own := len(p.out), p.layout
	p.header(collection)
	if err := p.list(func() error { return p.geometry(depth, own) }); err != nil {
		return err
	}
	if first := p.out[start+9:]; own == xy && len(first) > 0 {
		binary.LittleEndian.PutUint32(p.out[start+1:], binary.LittleEndian.Uint32(first[1:])/1000*1000+collection)
	}
	return nil
}

func (p *parser) header(kind uint32) {
	p.out = binary.LittleEndian.AppendUint32(append(p.out, 1), uint32(p.layout)*1000+kind)
}

// part reads what follows the tag of any type but a collection.
func (p *parser) part(kind uint32) error {
	p.header(kind)
	switch kind {
	case point:
		return p.point()
	case lineString:
		return p.positions()
	case polygon:
		return p.list(p.positions)
	case multiPoint:
		return p.list(p.memberPoint)
	}
	return p.list(func() error { return p.part(kind - multiPoint + point) })
}

func (p *parser) point() error {
	if !p.take('(') {
		for range p.layout.ordinates() {
			p.ordinate(quietNaN)
		}
		return p.empty()
	}
	if err := p.position(); err != nil {
		return err
	}
	if !p.take(')') {
		return p.expected(`")"`)
	}
	return nil
}

// memberPoint reads a point of a MULTIPOINT, where parentheses are optional.
func (p *parser) memberPoint() error {
	if next := p.peek(); next == '(' || next|0x20 == 'e' {
		return p.part(point)
	}
	p.header(point)
	return p.position()
}

func (p *parser) positions() error { return p.list(p.position) }

// list reads EMPTY, or items in parentheses, and writes their count before them.
func (p *parser) list(item func() error) error {
	countAt := len(p.out)
	p.out = append(p.out, 0, 0, 0, 0)
	if !p.take('(') {
		return p.empty()
	}
	for count := uint32(1); ; count++ {
		if err := item(); err != nil {
			return err
		}
		if p.take(',') {
			continue
		}
		if !p.take(')') {
			return p.expected(`"," or ")"`)
		}
		binary.LittleEndian.PutUint32(p.out[countAt:], count)
		return nil
	}
}

func (p *parser) empty() error {
	if !p.takeWord("EMPTY") {
		return p.expected(`"(" or EMPTY`)
	}
	return nil
}

var quietNaN = math.Float64frombits(0x7FF8 << 48)

func (p *parser) ordinate(value float64) {
	p.out = binary.LittleEndian.AppendUint64(p.out, math.Float64bits(value))
}

func (p *parser) position() error {
	count := 0
	for ; count < 2 || count < 4 && !p.atDelimiter(); count++ {
		value, ok := p.number()
		if !ok && count >= 2 {
			value, ok = p.nonFinite()
		}
		if !ok {
			return p.notANumber()
		}
		p.ordinate(value)
	}
	wasSettled := p.settled
	p.settled = true
	switch {
	case count == p.layout.ordinates():
		return nil
	case wasSettled:
		return p.wrongWidth(count, p.layout.ordinates())
	}
	p.layout = [...]layout{2: xy, 3: xyz, 4: xyzm}[count]
	return errOtherLayout
}
