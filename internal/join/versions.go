package join

import (
	"github.com/nearjoin/nearjoin/internal/cell"
	"github.com/nearjoin/nearjoin/internal/geocol"
	"github.com/nearjoin/nearjoin/internal/rows"
)

const (
	// versionBytes is about what a key takes beside its text, with its share of replaced rows.
	versionBytes = 96
	leastStale   = 1024
)

// versions holds the number of the newest right row for each key of a table that changes.
type versions struct {
	newest map[string]int64
	bytes  int64
}

// noteVersions lets each row replace the one with its key. A row without geometry deletes it.
func (s *streams) noteVersions(parts []*part) {
	v, before := &s.versions, s.versions.bytes
	if v.newest == nil {
		v.newest, s.past.replaced = map[string]int64{}, map[int64]struct{}{}
	}
	var key []byte
	for _, p := range parts {
		column := p.Columns[s.Stream.VersionColumn]
		appendText := cell.Text(column)
		for row := range p.Len() {
			if geocol.IsNull(column, row) {
				continue
			}
			key = appendText(key[:0], row)
			if older, ok := v.newest[string(key)]; ok {
				s.past.replaced[older] = struct{}{}
				delete(v.newest, string(key))
				v.bytes -= versionBytes + int64(len(key))
			}
			if p.Shapes.Empty(row) {
				s.past.replaced[p.Number(row)] = struct{}{}
			} else {
				v.newest[string(key)] = p.Number(row)
				v.bytes += versionBytes + int64(len(key))
			}
		}
	}
	s.memory.Grow(v.bytes - before)
}

// areStale reports whether enough rows have been replaced to pay for dropping them.
func (v *versions) areStale(h *past) bool { return len(h.replaced) > max(len(v.newest)/2, leastStale) }

func (s *streams) dropReplaced() (err error) {
	table := &s.sides[rows.Right]
	for _, old := range table.takeAll() {
		if err == nil {
			old, err = s.repack(rows.Right, old)
		}
		if len(old.parts) == 0 {
			s.releaseSegments(old)
		} else {
			table.add(old)
		}
	}
	clear(s.past.replaced)
	return err
}
