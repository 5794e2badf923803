package plan

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/nearjoin/nearjoin/flow"
)

// Call is one use of a command.
type Call struct {
	Command *Command
	Inputs  []string
	// Options holds the flags that were given, by name.
	Options map[string]string
}

// Describe gives the graph that a call stands for: a source for each input, one
// stage and one sink. Each of them sees all the flags but those that another has applied.
func (c Call) Describe() (*Description, error) {
	v := &values{given: c.Options}
	stage := &step{kind: c.Command.Name, name: c.Command.Name, command: c.Command}
	stage.values = v.with("geometry", "", "crs", "", "left-geometry", "", "left-crs", "", "right-geometry", "", "right-crs", "")
	d := &Description{settings: &step{values: v.with()}, stages: []*step{stage}}
	for i, argument := range c.Inputs {
		geometry, crs := geometryOf(v, i, len(c.Inputs))
		source := &step{kind: "source", name: c.inputName(i), path: argument, values: v.with("geometry", geometry, "crs", crs)}
		if schema := v.text(c.inputName(i) + "-schema"); schema != "" {
			source.given["schema"] = schema
		}
		if c.Command.NamedInputs {
			source.name, source.path, _ = strings.Cut(argument, "=")
			v.err = cmp.Or(v.err, checkNamedInput(argument, source, stage))
			stage.inputNames = append(stage.inputNames, source.name)
		}
		d.sources, stage.inputs = append(d.sources, source), append(stage.inputs, reference{name: source.name, to: source})
	}
	d.sinks = []*step{{
		kind: "sink", name: "output", path: cmp.Or(v.text("output"), standardStream),
		inputs: []reference{{name: stage.name, to: stage}}, values: v.with("select", "", "where", "", "limit", ""),
	}}
	if v.err != nil {
		return nil, &flow.OptionError{Err: v.err}
	}
	return d, nil
}

func (c Call) inputName(i int) string {
	if c.Command.MostInputs > 2 {
		return fmt.Sprint("input", i+1)
	}
	return c.Command.inputKeys()[i]
}

func checkNamedInput(argument string, source, stage *step) error {
	switch {
	case source.name == "" || source.path == "":
		return fmt.Errorf("%s takes each input as NAME=INPUT, such as a=roads.parquet, not %q", stage.kind, argument)
	case slices.Contains(stage.inputNames, source.name):
		return fmt.Errorf("two inputs are named %q (choose another name for one)", source.name)
	}
	return nil
}
