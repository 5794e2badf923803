package spill

// Partitions is a numbered set of files.
type Partitions struct {
	files []*File
}

// NewPartitions returns n empty files. Each that is appended to takes a buffer
// of bufferBytes until it is flushed.
func (s *Store) NewPartitions(n, bufferBytes int) *Partitions {
	p := &Partitions{files: make([]*File, n)}
	for i := range p.files {
		p.files[i] = s.NewFile(bufferBytes)
	}
	return p
}

// Append adds a copy of a record to one partition.
func (p *Partitions) Append(partition int, record []byte) error {
	return p.files[partition].Append(record)
}

// Flush writes and frees every buffer.
func (p *Partitions) Flush() error {
	for _, file := range p.files {
		if err := file.Flush(); err != nil && !file.removed.Load() {
			return err
		}
	}
	return nil
}

// File returns one partition.
func (p *Partitions) File(partition int) *File { return p.files[partition] }

// Remove removes every partition.
func (p *Partitions) Remove() {
	for _, file := range p.files {
		file.Remove()
	}
}
