package flow

import (
	"maps"
	"time"
)

// Stats describe a whole run.
type Stats struct {
	Elapsed           time.Duration
	BadRows           int64
	LateRows          int64
	SpilledBytes      int64
	ReservedBytes     int64
	PeakReservedBytes int64
}

// StreamStats describe one source or stage.
type StreamStats struct {
	Rows int64
	// FirstRow is the time from the start of the run to the first row, or 0 if none has left.
	FirstRow time.Duration
	// Counters and Labels are the node's own, such as "distance_computations" and "algorithm".
	Counters map[string]int64
	Labels   map[string]string
}

// Stats may be called during the run or after it.
func (g *Graph) Stats() Stats {
	s := &g.shared
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if s.store == nil {
		return Stats{}
	}
	stats := Stats{
		Elapsed:           s.elapsed,
		BadRows:           s.badRows,
		LateRows:          s.lateRows,
		SpilledBytes:      s.store.Written(),
		ReservedBytes:     s.budget.used.Load(),
		PeakReservedBytes: s.budget.peak.Load(),
	}
	if stats.Elapsed == 0 {
		stats.Elapsed = time.Since(s.began)
	}
	return stats
}

// Stats may be called during the run or after it.
func (s Stream) Stats() StreamStats {
	env := &s.node.env
	env.shared.mutex.Lock()
	defer env.shared.mutex.Unlock()
	return StreamStats{
		Rows:     s.node.output.rows.Load(),
		FirstRow: time.Duration(s.node.output.firstRow.Load()),
		Counters: maps.Clone(env.counters),
		Labels:   maps.Clone(env.labels),
	}
}

// Count adds to one of the node's counters.
func (e *Env) Count(name string, amount int64) {
	e.shared.mutex.Lock()
	defer e.shared.mutex.Unlock()
	if e.counters == nil {
		e.counters = map[string]int64{}
	}
	e.counters[name] += amount
}

// Label records a choice that the node made.
func (e *Env) Label(name, value string) {
	e.shared.mutex.Lock()
	defer e.shared.mutex.Unlock()
	if e.labels == nil {
		e.labels = map[string]string{}
	}
	e.labels[name] = value
}
