package plan

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/nearjoin/nearjoin/arrowio"
	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/sinks"
	"github.com/nearjoin/nearjoin/sources"
)

const standardStream = "-"

func inputOf(paths []string, i int, output arrowio.Format, v *values, host Host) flow.Source {
	side := [...]string{"left-", "right-"}[i]
	for _, name := range []string{"right-geometry", "right-crs"} {
		if len(paths) == 1 && v.has(name) {
			v.err = cmp.Or(v.err, fmt.Errorf("--%s needs a second input; name the same input twice to join two of its columns", name))
		}
	}
	// Types show neither in CSV nor in the rows chosen, unless a condition reads them.
	untyped := (output == arrowio.CSV || output == arrowio.TSV) && !v.has("where")
	options := sources.Options{
		Geometry: cmp.Or(v.text(side+"geometry"), v.text("geometry")),
		CRS:      cmp.Or(v.text(side+"crs"), v.text("crs")),
		AsText:   v.isSet("as-text") || untyped,
	}
	if content, ok := host.Embedded[paths[i]]; ok {
		return sources.Reader(paths[i], bytes.NewReader(content), options)
	}
	if paths[i] == standardStream {
		return sources.Reader("standard input", host.Stdin, options)
	}
	return sources.File(paths[i], options)
}

// outputPath is empty for standard output.
func outputPath(v *values) string {
	if path := v.text("output"); path != standardStream {
		return path
	}
	return ""
}

func outputOf(v *values, host Host) (flow.Sink, arrowio.Format, error) {
	format := arrowio.Format(v.text("format"))
	if path := outputPath(v); path != "" {
		return sinks.File(path, sinks.Options{Format: format}), cmp.Or(format, arrowio.FormatOf(path)), nil
	}
	var err error
	if host.Terminal {
		format = cmp.Or(format, arrowio.Table)
		if format == arrowio.Parquet || format == arrowio.Arrow || format == arrowio.ArrowStream {
			err = fmt.Errorf("--format %s is not text for a terminal (write it to a file with -o, or to a pipe)", format)
		}
	}
	format = cmp.Or(format, arrowio.CSV)
	return sinks.Writer(host.Stdout, sinks.Options{Format: format}), format, err
}

// checkPaths keeps a run from writing over one of its inputs, or twice to one file.
func checkPaths(inputs []string, v *values) error {
	if i := slices.Index(inputs, standardStream); i >= 0 && slices.Contains(inputs[i+1:], standardStream) {
		return errors.New("standard input can be read only once (leave out the second input to join it with itself)")
	}
	var outputs []string
	for _, option := range []string{"output", "rejects", "stats"} {
		path := v.text(option)
		if path == "" || path == standardStream {
			continue
		}
		same := func(other string) bool { return sameFile(path, other) }
		if slices.ContainsFunc(inputs, same) {
			return fmt.Errorf("--%s %s would overwrite an input (choose another name)", option, path)
		}
		if slices.ContainsFunc(outputs, same) {
			return fmt.Errorf("--%s %s is already another output (choose another name)", option, path)
		}
		outputs = append(outputs, path)
	}
	return nil
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	if errA == nil && errB == nil {
		return infoA.Mode().IsRegular() && os.SameFile(infoA, infoB)
	}
	absoluteA, _ := filepath.Abs(a)
	absoluteB, _ := filepath.Abs(b)
	return absoluteA == absoluteB
}
