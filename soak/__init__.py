"""Seeded random faults on real runs. The counts are in docs/operations.md.

Each trial runs `match` or `job` on a graph of a few hundred edges, locally or on Dask. It holds the
driver or a worker at a random step while it makes the fault, which lasts half a second or until the
run ends. The run must end within 180 s, with a result that `verify` proves and NetworkX agrees
with. Or it must give a clear error, leave each output whole, and then rerun rightly with no
leftovers. Timeouts are cut to a few seconds.
"""
