// Package surface has only tests. They record what users rely on, so that a
// change that would break it fails, and check that imports follow the layers
// in docs/architecture.md.
package surface
