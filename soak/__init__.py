"""Seeded random faults on real runs: see docs/operations.md."""
