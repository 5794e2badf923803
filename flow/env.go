package flow

import (
	"errors"
	"io"
	"sync"
	"time"

	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/nearjoin/nearjoin/spill"
)

// Env is what a graph provides to one node. It is safe for concurrent use.
type Env struct {
	shared *shared
	pool   *pool
	store  *spill.Store

	counters map[string]int64
	labels   map[string]string
}

// shared is the state of one run.
type shared struct {
	options Options
	budget  budget

	callbacks sync.Mutex
	draining  chan struct{}
	drain     sync.Once

	mutex    sync.Mutex // guards what follows, and every node's figures
	store    *spill.Store
	began    time.Time
	elapsed  time.Duration
	badRows  int64
	lateRows int64
	values   map[any]any
}

func (s *shared) start(options Options, nodes []*node) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.options, s.began = options, time.Now()
	s.store = spill.NewStore(spill.Options{Dir: options.SpillDir, Limit: options.SpillLimit})
	for _, n := range nodes {
		n.env.store = s.store.View()
	}
	s.budget.divide(options.Memory, nodes)
}

func (s *shared) finish() error {
	err := s.store.Close()
	for _, value := range s.values {
		if closer, ok := value.(io.Closer); ok {
			err = errors.Join(err, closer.Close())
		}
	}
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.elapsed = time.Since(s.began)
	return err
}

// Allocator makes the node's Arrow buffers.
func (e *Env) Allocator() memory.Allocator { return e.shared.options.Allocator }

// Workers is how many goroutines the node may keep busy.
func (e *Env) Workers() int { return e.shared.options.Workers }

// BatchLimits are the most rows, and about the most bytes, that a batch should hold.
func (e *Env) BatchLimits() (rows, bytes int) {
	return e.shared.options.BatchRows, e.shared.budget.batchBytes
}

// Spill is the graph's temporary storage.
func (e *Env) Spill() *spill.Store { return e.store }

// Reject reports a bad row. If it returns nil the node leaves the row out;
// otherwise the node stops with that error.
func (e *Env) Reject(row *RowError) error {
	return e.shared.report(row, &e.shared.badRows, e.shared.options.OnBadRow, row)
}

// Late reports a row that the node leaves out because it came after its time.
func (e *Env) Late(row *RowError) error {
	return e.shared.report(row, &e.shared.lateRows, e.shared.options.OnLateRow, nil)
}

func (s *shared) report(row *RowError, count *int64, decide func(*RowError) error, otherwise error) error {
	s.mutex.Lock()
	*count++
	s.mutex.Unlock()
	if decide == nil {
		return otherwise
	}
	s.callbacks.Lock()
	defer s.callbacks.Unlock()
	return decide(row)
}

// Draining is closed once Graph.Drain has been called.
func (e *Env) Draining() <-chan struct{} { return e.shared.draining }

// Shared returns the graph's one value for a key, such as a connection that
// several nodes use. The first caller creates it, without calling the Env. If
// it is an io.Closer, it is closed after all nodes.
func (e *Env) Shared(key any, create func() any) any {
	s := e.shared
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.values == nil {
		s.values = map[any]any{}
	}
	if s.values[key] == nil {
		s.values[key] = create()
	}
	return s.values[key]
}

// Warn tells the user of something that does not stop the run.
func (e *Env) Warn(message string) {
	if s := e.shared; s.options.OnWarning != nil {
		s.callbacks.Lock()
		defer s.callbacks.Unlock()
		s.options.OnWarning(message)
	}
}
