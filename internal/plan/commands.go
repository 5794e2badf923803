package plan

import (
	"slices"

	"github.com/nearjoin/nearjoin/flow"
)

// Command describes a command and builds its stages.
type Command struct {
	Name string
	// Inputs shows the arguments in help. There are from LeastInputs to MostInputs of them.
	Inputs                  string
	LeastInputs, MostInputs int
	Summary                 string
	Example                 string

	own []Option
	// build adds the command's stages, which apply --select, --where and --limit.
	build func(inputs []flow.Stream, v *values) flow.Stream
}

// Commands lists the commands that read inputs and give rows.
var Commands []*Command

func register(c *Command) *Command {
	Commands = append(Commands, c)
	return c
}

// Options lists the command's flags, its own first.
func (c *Command) Options() []Option {
	options := slices.Concat(c.own, rowOptions, outputOptions, inputOptions)
	if c.MostInputs == 2 {
		options = append(options, sideOptions...)
	}
	return append(options, runOptions...)
}
