"""Regenerates the figures of docs/benchmarks.md. Run it with `make bench`."""
