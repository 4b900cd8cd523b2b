"""The default algorithm: the best matching, with a proof, by column generation.

Start at `column_generation.py`. These terms hold in all files:

- A pass *keeps* some edges in memory and *drops* the others: at the `high_water_mark`, it thins
  them out to the `EdgeBudget`. Its *steps*, each a `Rule` or a `Collector`, see every edge.
  `stream.py` and `collector.py` have all four.
- A *certificate* is a Tutte–Berge bound on the pairs. It gives each vertex a label, or puts it in
  the `COVER`. An edge *violates* it if its ends are outside the cover and differ in label.
- A *proof* is a certificate, or a set of duals, that holds for the whole graph.
- *Witnesses* are a few kept edges that alone have the same matching and certificate, or duals.
- An edge's *gain* is its weight, or minus its cost: its value times the objective's `sign`.
- An edge is *packed* in one int64, and a matching is an array `mate`; see `solvers/edge_set.py`.
- `sides` is 1 on the `dst` side of a bipartite graph, and else 0. So `sides.any()` means bipartite.

In `Annotated[Array, "words"]`, the string is the name in Redis, which earlier releases have fixed.
`@compiled`, `@kernel` and `@inlined` all compile with numba. In such code, an unsigned index saves
the test for a negative one, and `out[count] = x; count += is_wanted` appends without a branch.
"""
