package plan

import (
	"fmt"
	"regexp"
	"strings"
)

// Option describes a flag, which is also a key of a graph file and a line of docs/reference.md.
type Option struct {
	Name  string
	Short string
	// Value names the argument in help. A switch has none.
	Value string
	// Help starts with the values, as in "a (default), b or c", if there are only so many.
	Help string
	// Implied is the argument of a flag that is given without one.
	Implied string
	// Repeats is set if the flag may be given several times, and the key may hold a list.
	Repeats bool
}

// repeatSeparator stands between the arguments of a flag that repeats. No argument can hold it.
const repeatSeparator = "\x00"

// Add gives the option's text once it has been given a further argument.
func (o Option) Add(text, argument string) (string, error) {
	switch {
	case text == "":
		return argument, nil
	case o.Repeats:
		return text + repeatSeparator + argument, nil
	case text == argument:
		return text, nil
	case o.listsColumns():
		return text + "," + argument, nil
	}
	return "", fmt.Errorf("it was already given as %q", text)
}

func (o Option) listsColumns() bool { return o.Value == "COLUMNS" }

var (
	remark     = regexp.MustCompile(` \([^)]*\)`)
	choiceList = regexp.MustCompile(`^((?:[a-z0-9-]+, )*[a-z0-9-]+) or ([a-z0-9-]+)(?:$|[:;])`)
)

// Choices lists the values that the option's help starts with.
func (o Option) Choices() []string {
	match := choiceList.FindStringSubmatch(remark.ReplaceAllString(o.Help, ""))
	if match == nil {
		return nil
	}
	return append(strings.Split(match[1], ", "), match[2])
}

// runOptions hold for a whole graph.
var runOptions = append([]Option{
	{Name: "memory", Value: "SIZE", Help: "the memory budget, such as 512MiB (default: half of what the machine or container allows)"},
	{Name: "spill-dir", Value: "DIR", Help: "the folder for what memory cannot hold (default: the system's temporary folder)"},
	{Name: "spill-limit", Value: "SIZE", Help: "the most disk space to spill to (default: no limit)"},
	{Name: "workers", Value: "N", Help: "goroutines for each stage (default: one a core)"},
	{Name: "batch-rows", Value: "N", Help: "the most rows in a batch (default 65536)"},
	{Name: "on-bad-row", Value: "ACTION", Help: "fail (default) or skip"},
	{Name: "rejects", Value: "FILE", Help: "skip bad rows and write them to this file or topic, each with its place and cause"},
	{Name: "late-rows", Value: "FILE", Help: "write rows that came after their time to this file or topic, in the same way"},
	{Name: "stats", Value: "FILE", Help: "write figures about the run to this file as JSON"},
	{Name: "explain", Value: "STYLE", Implied: "text", Help: "text or mermaid: after the run, print the plan with each node's rows, time and spilled bytes"},
	{Name: "quiet", Short: "q", Help: "print no warnings, progress or closing line"},
}, topicRunOptions...)

var outputFlag = Option{Name: "output", Short: "o", Value: "FILE", Help: "write to this file, in the format that its name stands for (.html is a map), or to a FOLDER/ or a kafka:// topic (default: standard output)"}

// outputOptions are a sink's.
var outputOptions = append([]Option{
	{Name: "format", Value: "FORMAT", Help: "csv, tsv, jsonl, geojson, parquet, arrow, arrows, html (a map) or table (default: a table on a terminal, otherwise csv)"},
	{Name: "escape-formulas", Help: "in CSV and TSV, put an apostrophe before text that a spreadsheet might run as a formula"},
}, streamOutputOptions...)

var rowOptions = []Option{
	{Name: "select", Value: "COLUMNS", Help: "give only these columns, as a,b,c; the others are not even read"},
	{Name: "where", Value: "EXPR", Help: "a condition on the columns, such as 'size > 5 and state == \"TX\"'"},
	{Name: "limit", Value: "N", Help: "stop after this many rows"},
}

// inputOptions are a source's.
var inputOptions = distinct(geometryOptions, []Option{
	{Name: "as-text", Help: "keep CSV and JSON values as text, which saves the pass that settles their types"},
	{Name: "encoding", Value: "NAME", Help: "the code page of text files that are not Unicode, such as windows-1251 or shift_jis (default windows-1252)"},
}, topicInputOptions)

var geometryOptions = []Option{
	{Name: "geometry", Value: "COLUMN", Help: "the geometry column, or two as X,Y, where it is not found without help"},
	{Name: "crs", Value: "CRS", Help: "state the coordinate system, such as EPSG:3857; nothing is transformed"},
}

var sideOptions = []Option{
	{Name: "left-geometry", Value: "COLUMN", Help: "--geometry for the left input alone"},
	{Name: "right-geometry", Value: "COLUMN", Help: "--geometry for the right input alone"},
	{Name: "left-crs", Value: "CRS", Help: "--crs for the left input alone"},
	{Name: "right-crs", Value: "CRS", Help: "--crs for the right input alone"},
}

var metricOption = Option{
	Name: "metric", Value: "METRIC",
	Help: "sphere, euclidean, manhattan or chebyshev (default: sphere for longitude and latitude, otherwise euclidean)",
}
