package plan

import (
	"cmp"
	"context"
	"errors"
	"io"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/internal/wholefile"
	"github.com/nearjoin/nearjoin/operators"
)

// Call is one use of a command.
type Call struct {
	Command *Command
	Inputs  []string
	// Options holds the flags that were given, by name.
	Options map[string]string
}

// Host is what a plan takes from the process around it.
type Host struct {
	Stdin  io.Reader
	Stdout io.Writer
	// Terminal is set if a person reads Stdout.
	Terminal bool
	Warn     func(message string)
	// Embedded holds inputs that are not files, by name.
	Embedded map[string][]byte
}

// Plan is a graph that is ready to run once.
type Plan struct {
	// Memory is the budget in bytes.
	Memory int64
	// WritesStdout is set if the rows go to Host.Stdout.
	WritesStdout bool

	graph     *flow.Graph
	inputs    []flow.Stream
	stage     flow.Stream
	result    flow.Stream
	badRows   *badRows
	statsPath string
	// pairs is set if the command has a right side, which in a self-join is its one input.
	pairs bool
}

// Build checks a call and makes its graph. It reads and writes nothing.
func Build(call Call, host Host) (*Plan, error) {
	v := &values{given: call.Options}
	if v.isSet("quiet") {
		host.Warn = func(string) {}
	}
	p := &Plan{Memory: cmp.Or(v.size("memory"), flow.DefaultMemory()), badRows: newBadRows(v, host.Warn), statsPath: v.text("stats")}
	p.graph = flow.NewGraph(flow.Options{
		Memory:     p.Memory,
		SpillDir:   v.text("spill-dir"),
		SpillLimit: v.size("spill-limit"),
		Workers:    int(min(v.count("workers", 1), mostWorkers)),
		BatchRows:  int(min(v.count("batch-rows", 1), mostBatchRows)),
		OnBadRow:   p.badRows.decide,
		OnWarning:  host.Warn,
	})
	sink, format, sinkErr := outputOf(v, host)
	for i := range call.Inputs {
		p.inputs = append(p.inputs, p.graph.From(inputOf(call.Inputs, i, format, v, host)))
	}
	p.stage, p.pairs = call.Command.build(p.inputs, v), call.Command.MostInputs > 1
	if p.result = p.stage; v.has("limit") && v.count("limit", 0) == 0 {
		p.result = p.stage.Via(operators.Limit(0))
	}
	p.result.To(sink)
	p.WritesStdout = outputPath(v) == ""
	if err := cmp.Or(v.err, sinkErr, checkPaths(call.Inputs, v)); err != nil {
		return nil, &flow.OptionError{Err: err}
	}
	return p, nil
}

const (
	mostWorkers   = 1024
	mostBatchRows = 1 << 24
)

// Run runs the graph, and writes the rejects and the stats that were asked for.
func (p *Plan) Run(ctx context.Context) (err error) {
	var statsFile *wholefile.File
	if p.statsPath != "" {
		if statsFile, err = wholefile.Create(p.statsPath); err != nil {
			return err
		}
		defer statsFile.Close()
	}
	if err := p.badRows.open(); err != nil {
		return err
	}
	defer p.badRows.close()
	runErr := p.graph.Run(ctx)
	if runErr != nil && !errors.Is(runErr, ErrReaderLeft) {
		return p.badRows.advise(runErr)
	}
	if err := p.badRows.finish(); err != nil || statsFile == nil {
		return err
	}
	if err := p.writeStats(statsFile); err != nil {
		return err
	}
	return statsFile.Commit()
}

// ErrReaderLeft, as the error of a write to Host.Stdout or the cause of a
// cancelled context, ends a run early and well.
var ErrReaderLeft = errors.New("nobody reads the output any more")
