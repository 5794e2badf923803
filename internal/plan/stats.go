package plan

import (
	"encoding/json"
	"fmt"
	"io"
)

// Stats gives the figures of --stats. It may be called during the run or after it.
func (p *Plan) Stats() map[string]any {
	run, stage, result := p.graph.Stats(), p.stage.Stats(), p.result.Stats()
	stats := map[string]any{
		"algorithm":             "none",
		"rows_left":             p.inputs[0].Stats().Rows,
		"rows_right":            int64(0),
		"rows_out":              result.Rows,
		"bad_rows":              run.BadRows,
		"late_rows":             run.LateRows,
		"first_row_seconds":     nil,
		"seconds":               run.Elapsed.Seconds(),
		"spilled_bytes":         run.SpilledBytes,
		"peak_reserved_bytes":   run.PeakReservedBytes,
		"memory_bytes":          p.Memory,
		"distance_computations": 0,
		"queue_insertions":      0,
	}
	if p.pairs {
		stats["rows_right"] = p.inputs[len(p.inputs)-1].Stats().Rows
	}
	if result.Rows > 0 {
		stats["first_row_seconds"] = result.FirstRow.Seconds()
	}
	for name, count := range stage.Counters {
		stats[name] = count
	}
	for name, label := range stage.Labels {
		stats[name] = label
	}
	return stats
}

func (p *Plan) writeStats(out io.Writer) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	if err := encoder.Encode(p.Stats()); err != nil {
		return fmt.Errorf("%s: %w", p.statsPath, err)
	}
	return nil
}
