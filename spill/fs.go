package spill

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
)

// FS makes the file behind a Store.
type FS interface {
	// Create returns an empty file in dir that is gone once it is closed.
	Create(dir string) (Handle, error)
}

// Handle is an open file. Reads and writes of different ranges may be
// concurrent, and a write may start past the end.
type Handle interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
}

const namePrefix = "nearjoin-spill-"

type osFS struct{}

func (osFS) Create(dir string) (Handle, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	name, flags := filepath.Join(dir, namePrefix+rand.Text()), os.O_RDWR|os.O_CREATE|os.O_EXCL
	if runtime.GOOS == "windows" {
		const deleteOnClose = 0x04000000 // FILE_FLAG_DELETE_ON_CLOSE
		return os.OpenFile(name, flags|deleteOnClose, 0o600)
	}
	removeStale(dir)
	file, err := os.OpenFile(name, flags, 0o600)
	if err != nil {
		return nil, err
	}
	if err := os.Remove(name); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// removeStale removes the empty files of processes that were killed between
// creating and unlinking them. A live process loses only a name it is about to
// drop, and what cannot be removed is another user's.
func removeStale(dir string) {
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), namePrefix) {
			continue
		}
		if info, err := entry.Info(); err == nil && info.Mode().IsRegular() && info.Size() == 0 {
			_ = os.Remove(filepath.Join(dir, entry.Name()))
		}
	}
}
