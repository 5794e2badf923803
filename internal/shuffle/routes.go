// Package shuffle decides which partitions of a shuffle topic each row of a
// join goes to, and defines the messages that take it there. It is a pure
// function of the join's options, so workers agree without talking.
//
// Rows are copied so that every pair meets in the partition that reports it,
// and so that a row whose matches count meets all its partners in one, its home.
package shuffle

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/nearjoin/nearjoin/internal/distance"
	"github.com/nearjoin/nearjoin/internal/geom"
)

const (
	// MostPartitions is what a message can name.
	MostPartitions = math.MaxUint16
	// TileReaches is the default width of a tile in distances. Narrower tiles copy over a tenth of the rows.
	TileReaches = 28
	// commons is home to the counted rows that cross a tile's edge, and so gets every row that they might meet.
	commons = 0
	// A box over this many tiles for each partition goes to all, unexamined.
	manyTiles = 4
)

// Routes is the tiling of one join. A self-join has side 0 alone, which then stands for both.
type Routes struct {
	Partitions int
	// Tile is the width of a tile, in the units of the coordinates.
	Tile     float64
	Metric   distance.Metric
	Distance float64
	Self     bool
	// Counted sides give rows according to their matches. Points is set for those known to hold nothing else.
	Counted, Points [2]bool
}

// Ticket goes with one copy of a row.
type Ticket struct {
	Partition uint16
	// Guest is set in every copy but the one that speaks for the row, and Wide if that one is in the commons.
	Guest, Wide bool
	// X and Y are the lowest tile that the row was sent to.
	X, Y int32
}

// TicketBytes is the size of a stored Ticket.
const TicketBytes = 12

// Append stores the ticket.
func (t Ticket) Append(dst []byte) []byte {
	order := binary.LittleEndian
	dst = append(order.AppendUint16(dst, t.Partition), bit(t.Guest), bit(t.Wide))
	return order.AppendUint32(order.AppendUint32(dst, uint32(t.X)), uint32(t.Y))
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}

// ReadTicket undoes Append.
func ReadTicket(stored []byte) Ticket {
	order := binary.LittleEndian
	return Ticket{order.Uint16(stored), stored[2] != 0, stored[3] != 0, int32(order.Uint32(stored[4:])), int32(order.Uint32(stored[8:]))}
}

// Reports is true in just one of the partitions where two rows meet: that of
// the lowest tile that both were sent to (§2.3.3.4), unless one is wide.
func (r *Routes) Reports(a, b Ticket) bool {
	if a.Wide || b.Wide {
		return a.Partition == commons
	}
	return a.Partition == r.partitionOf(max(a.X, b.X), max(a.Y, b.Y))
}

// Crowds reports whether all a side's rows go to the commons too.
func (r *Routes) Crowds(side int) bool { return r.Counted[r.other(side)] && !r.Points[r.other(side)] }

func (r *Routes) other(side int) int {
	if r.Self {
		return side
	}
	return 1 - side
}

// travels reports whether a side's rows go as far as the distance. At least one side's must.
func (r *Routes) travels(side int) bool {
	return r.Self || r.Counted[1-side] || r.Counted == [2]bool{} && side == 0
}

func (r *Routes) partitionOf(x, y int32) uint16 {
	var tile [8]byte
	binary.LittleEndian.PutUint64(tile[:], uint64(uint32(x))<<32|uint64(uint32(y)))
	return uint16(xxhash.Sum64(tile[:]) % uint64(r.Partitions))
}

// span is a box of tiles.
type span struct{ fromX, fromY, toX, toY int32 }

func (r *Routes) spanOf(box geom.Box) span {
	tile := func(coordinate float64) int32 {
		return int32(min(max(math.Floor(coordinate/r.Tile), math.MinInt32), math.MaxInt32-1))
	}
	return span{tile(box.MinX), tile(box.MinY), tile(box.MaxX), tile(box.MaxY)}
}

func (s span) tiles() float64 {
	return (float64(s.toX) - float64(s.fromX) + 1) * (float64(s.toY) - float64(s.fromY) + 1)
}

// footprint is the tiles that a row itself lies on.
func (r *Routes) footprint(shapes *geom.Array, row int) span {
	point, ok := shapes.Point(row)
	if !ok {
		return r.spanOf(r.Metric.Reach(shapes, row, 0))
	}
	if r.Metric == distance.Sphere && math.Abs(point.X) > 180 {
		point.X = math.Remainder(point.X, 360)
	}
	return r.spanOf(point.Box())
}

// Tickets gives one for each copy of a row, in the space of dst. The id places a row without geometry.
func (r *Routes) Tickets(dst []Ticket, side int, shapes *geom.Array, row int, id uint64) []Ticket {
	if dst = dst[:0]; shapes.Empty(row) {
		if r.Counted[side] {
			dst = append(dst, Ticket{Partition: uint16(id % uint64(r.Partitions))})
		}
		return dst
	}
	own := r.footprint(shapes, row)
	sent, home := own, r.partitionOf(own.fromX, own.fromY)
	if r.travels(side) {
		sent = r.spanOf(r.Metric.Reach(shapes, row, r.Distance))
	}
	ticket := Ticket{Wide: r.Counted[side] && own.tiles() > 1, X: sent.fromX, Y: sent.fromY}
	if ticket.Wide {
		home = commons
	}
	ticket.Partition = home
	dst = append(dst, ticket)
	if ticket.Guest = true; sent.tiles() > 1 && (!ticket.Wide || r.travels(side)) {
		dst = r.appendGuests(dst, ticket, sent)
	}
	if r.Crowds(side) {
		dst = appendOnce(dst, ticket, commons)
	}
	return dst
}

func (r *Routes) appendGuests(dst []Ticket, guest Ticket, sent span) []Ticket {
	if sent.tiles() > float64(manyTiles*r.Partitions) {
		for partition := range uint16(r.Partitions) {
			if guest.Partition = partition; partition != dst[0].Partition {
				dst = append(dst, guest)
			}
		}
		return dst
	}
	for x := sent.fromX; x <= sent.toX; x++ {
		for y := sent.fromY; y <= sent.toY; y++ {
			dst = appendOnce(dst, guest, r.partitionOf(x, y))
		}
	}
	return dst
}

func appendOnce(dst []Ticket, ticket Ticket, partition uint16) []Ticket {
	if slices.ContainsFunc(dst, func(t Ticket) bool { return t.Partition == partition }) {
		return dst
	}
	ticket.Partition = partition
	return append(dst, ticket)
}
