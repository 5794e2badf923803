package flow

import "strings"

// RowError describes one bad row of an input.
type RowError struct {
	Input  string // the input's name
	Place  string // such as "line 41"
	Column string // empty if the row as a whole is at fault
	Text   string // the row, as it was read or as JSON
	Err    error  // the cause
}

func (e *RowError) Error() string {
	where := strings.TrimSpace(e.Input + " " + e.Place)
	if e.Column != "" {
		where = strings.TrimPrefix(where+", column "+e.Column, ", ")
	}
	if where == "" {
		return e.Err.Error()
	}
	return where + ": " + e.Err.Error()
}

func (e *RowError) Unwrap() error { return e.Err }

// OptionError reports that a graph was asked for something that cannot be
// done, such as a column that does not exist, as opposed to a run that failed.
type OptionError struct {
	Err error
}

func (e *OptionError) Error() string { return e.Err.Error() }

func (e *OptionError) Unwrap() error { return e.Err }
