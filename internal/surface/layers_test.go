package surface

import (
	"go/parser"
	"go/token"
	"io/fs"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

const module = "github.com/nearjoin/nearjoin/"

var packagePattern = regexp.MustCompile("`([a-z/]+)`")

// layers gives the row of each package in the architecture page's first table, and the last row.
func layers(t *testing.T) (rows map[string]int, last int) {
	_, table, _ := strings.Cut(read(t, filepath.Join(root, "docs/architecture.md")), "|---|---|---|\n")
	table, _, _ = strings.Cut(table, "\n\n")
	rows = map[string]int{}
	for row, line := range strings.Split(table, "\n") {
		for _, match := range packagePattern.FindAllStringSubmatch(strings.Split(line, "|")[2], -1) {
			rows[match[1]], last = row, row
		}
	}
	return rows, last
}

func rowOf(rows map[string]int, name string) (int, bool) {
	for ; name != "."; name = path.Dir(name) {
		if row, ok := rows[name]; ok {
			return row, true
		}
	}
	return 0, false
}

func TestImportsPointDown(t *testing.T) {
	rows, plain := layers(t)
	err := filepath.WalkDir(root, func(name string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ImportsOnly)
		if err != nil {
			return err
		}
		name = strings.TrimPrefix(filepath.ToSlash(name), root+"/")
		own, listed := rowOf(rows, path.Dir(name))
		if !listed {
			t.Errorf("%s is in no layer of docs/architecture.md", name)
		}
		for _, spec := range file.Imports {
			imported, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), module)
			row, _ := rowOf(rows, imported)
			if ours && row < own || own == plain && (strings.Contains(imported, "apache/arrow") || strings.Contains(imported, "kafka")) {
				t.Errorf("%s imports %s, which is above it", name, imported)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}
