package spill_test

import (
	"errors"
	"fmt"
	"io"

	"github.com/nearjoin/nearjoin/spill"
)

// Records are sorted within a memory limit, on disk if they pass it.
func Example() {
	store := spill.NewStore(spill.Options{})
	defer store.Close()

	sorter := store.NewSorter(1 << 20)
	defer sorter.Remove()
	for city, longitude := range map[string]float64{"Oslo": 10.75, "Lima": -77.04, "Perth": 115.86} {
		if err := sorter.Add(spill.Key{spill.FloatKey(longitude)}, []byte(city)); err != nil {
			panic(err)
		}
	}
	sorted, err := sorter.Sorted()
	if err != nil {
		panic(err)
	}
	for {
		_, city, err := sorted.Next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			panic(err)
		}
		fmt.Println(string(city))
	}
	// Output:
	// Lima
	// Oslo
	// Perth
}
