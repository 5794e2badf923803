package shuffle

import (
	"bytes"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/nearjoin/nearjoin/internal/distance"
	"github.com/nearjoin/nearjoin/internal/geom"
)

func pointsAt(t *testing.T, count int, place func() (x, y float64)) *geom.Array {
	var points geom.Array
	for range count {
		if err := points.AppendPoint(place()); err != nil {
			t.Fatal(err)
		}
	}
	return &points
}

// Lines and polygons are tested through a whole join, in package kafka.
func TestPairsMeetOnceAndAtHomeOnTheGlobe(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	points := pointsAt(t, 400, func() (x, y float64) {
		centre := [][2]float64{{180, 0}, {-180, 0}, {0, 90}, {0, 0}, {360, 0}}[random.IntN(5)]
		return centre[0] + float64(random.IntN(9)-4)/8, min(90, centre[1]+float64(random.IntN(9)-4)/8)
	})
	all, _ := points.Points()
	for _, counted := range [][2]bool{{}, {true, false}, {false, true}, {true, true}} {
		r := Routes{Partitions: 7, Tile: 0.25, Metric: distance.Sphere, Distance: 30_000, Counted: counted, Points: [2]bool{true, true}}
		for i := range all {
			for j := range all {
				if r.Metric.Points(all[i], all[j]) > r.Distance {
					continue
				}
				reports, atHome := meetings(&r, r.Tickets(nil, 0, points, i, 0), r.Tickets(nil, 1, points, j, 0))
				if reports != 1 || counted[0] && atHome[0] != 1 || counted[1] && atHome[1] != 1 {
					t.Fatalf("counting %v, %v and %v are reported %d times and meet at home %v", counted, all[i], all[j], reports, atHome)
				}
			}
		}
	}
}

func meetings(r *Routes, lefts, rights []Ticket) (reports int, atHome [2]int) {
	for _, a := range lefts {
		for _, b := range rights {
			if a.Partition == b.Partition {
				reports, atHome = reports+int(bit(r.Reports(a, b))), [2]int{atHome[0] + int(bit(!a.Guest)), atHome[1] + int(bit(!b.Guest))}
			}
		}
	}
	return reports, atHome
}

// A change to these would part new rows from those already in a topic.
func TestRoutesStayTheSame(t *testing.T) {
	r := Routes{Partitions: 32, Tile: 10, Distance: 1}
	got := r.Tickets(nil, 0, pointsAt(t, 1, func() (x, y float64) { return -0.5, 30 }), 0, 0)
	want := []Ticket{{24, false, false, -1, 2}, {30, true, false, -1, 2}, {16, true, false, -1, 2}, {1, true, false, -1, 2}}
	if !slices.Equal(got, want) {
		t.Errorf("got %#v", got)
	}
}

var promises = Message{Group: 1, Job: 2, Partitions: 32, Side: 1, Inputs: 3, Promises: []Promise{{0, -5}, {2, 1772366400e9}}}

func TestMessageOfVersion1(t *testing.T) {
	stored, err := os.ReadFile("testdata/promises-v1.bin")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := Parse(stored); err != nil || !reflect.DeepEqual(got, promises) || !bytes.Equal(promises.Append(nil), stored) {
		t.Errorf("got %+v, %v", got, err)
	}
	for words, value := range map[string][]byte{
		"another program": []byte("{}"), "version 2": []byte("NJS\x02"), "damaged": stored[:len(stored)-1],
	} {
		if _, err := Parse(value); err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(promises.Append(nil))
	f.Add(Message{Rows: []byte("some rows")}.Append(nil))
	f.Fuzz(func(t *testing.T, value []byte) {
		if m, err := Parse(value); err == nil && !bytes.Equal(m.Append(nil), value) {
			t.Errorf("%q came back as %q", value, m.Append(nil))
		}
	})
}
