package plan

// The options of commands that run in event time.
var (
	timeOption = Option{
		Name: "time", Value: "COLUMN",
		Help: "the column of times: timestamps, RFC 3339, or epoch seconds or milliseconds (default: a topic's message times)",
	}
	dateOrderOption = Option{Name: "date-order", Value: "ORDER", Help: "dmy or mdy: whether the day or the month comes first in times such as 01/02/2024"}
	latenessOption  = Option{
		Name: "lateness", Value: "DURATION",
		Help: "how far a row may trail its partition's newest time (default: the window for a topic, no limit for a file)",
	}
	idleOption     = Option{Name: "idle", Value: "DURATION", Help: "how long a silent partition may hold time back (default 1m)"}
	rightKeyOption = Option{
		Name: "right-key", Value: "COLUMN",
		Help: "make the right input a table that changes: a newer row replaces the one with its key, and a tombstone deletes it",
	}
)
