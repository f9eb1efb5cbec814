// Package bench measures the built server against the targets in
// docs/performance.md. Run it with bench.sh.
package bench
