package plan

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/nearjoin/nearjoin/flow"
)

// place is a position in a graph file, counted from 1. It is zero on a command line.
type place struct{ line, column int }

func (s *step) placeOf(key string) place {
	if at, ok := s.places[key]; ok {
		return at
	}
	return s.at
}

var flagMention = regexp.MustCompile(`(^|[ (])--([a-z][a-z-]*)`)

// placeOfError finds the option that an error is about: the one that it starts
// with, or else one whose value it quotes, or else one that it mentions.
func (s *step) placeOfError(err error) place {
	message := err.Error()
	mentions := flagMention.FindAllStringSubmatch(message, -1)
	if strings.HasPrefix(message, "--") && len(mentions) > 0 {
		return s.placeOf(mentions[0][2])
	}
	best, first := "", len(message)
	for key, text := range s.given {
		if i := strings.Index(message, strconv.Quote(text)); i >= 0 && (i < first || i == first && key < best) {
			best, first = key, i
		}
	}
	for _, mention := range mentions {
		if best == "" && s.has(mention[2]) {
			best = mention[2]
		}
	}
	return s.placeOf(best)
}

// reworded is an error under other words.
type reworded struct {
	message string
	cause   error
}

func (e *reworded) Error() string { return e.message }

func (e *reworded) Unwrap() error { return e.cause }

// placed words an error for a place in the graph file, where flags are keys.
func (d *Description) placed(at place, err error) error {
	message := d.secrets.hide(err.Error())
	if at != (place{}) {
		message = fmt.Sprintf("%s:%d:%d: %s", d.file, at.line, at.column, flagMention.ReplaceAllString(message, "$1`$2`"))
	}
	return &reworded{message, err}
}

// mistake is placed for something that the user asked for wrongly.
func (d *Description) mistake(at place, err error) error {
	return &flow.OptionError{Err: d.placed(at, err)}
}

// blame places the error of a run at the step that did not open, if there is one.
func (p *Plan) blame(err error) error {
	if err == nil {
		return nil
	}
	for i, node := range p.graph.Nodes() {
		if s := p.owners[i]; node.OpenErr != nil && errors.Is(err, node.OpenErr) {
			if s.has("columns") {
				err = &reworded{strings.Replace(err.Error(), "--select", "--columns", 1), err}
			}
			return p.placed(s.placeOfError(err), err)
		}
	}
	return p.placed(place{}, err)
}
