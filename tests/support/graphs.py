"""Small graphs, and what NetworkX says about them."""

import fastavro
import networkx as nx


def random_graph(random, most_vertices=14, bipartite=False):
    """Edges in random order, with odd cycles, repeats, reversals and self-loops.

    A bipartite graph has its even vertices in the first column and its odd ones in the second.
    """
    n = random.randint(2, most_vertices)
    skew = random.choice([1, 1, 2, 3])
    count = random.randint(0, random.choice([n, 2 * n, 6 * n]))
    edges = [tuple(int(n * random.random() ** skew) for _ in "uv") for _ in range(count)]
    if bipartite:
        edges = [(u & ~1, v | 1) for u, v in edges]
    elif n > 2:
        for _ in range(random.randint(0, n // 3)):
            cycle = random.sample(range(n), random.choice([k for k in (3, 5, 7) if k <= n]))
            edges += zip(cycle, cycle[1:] + cycle[:1], strict=True)
    for u, v in random.sample(edges, len(edges) // 4):
        edges.append((u, v) if bipartite or random.random() < 0.5 else (v, u))
    random.shuffle(edges)
    return edges


def maximum_size(edges):
    graph = nx.Graph((u, v) for u, v in edges if u != v)
    return len(nx.max_weight_matching(graph, maxcardinality=True))


def assert_is_matching(pairs, edges):
    present = {frozenset(edge) for edge in edges}
    assert all(frozenset(pair) in present for pair in pairs)
    assert len({vertex for pair in pairs for vertex in pair}) == 2 * len(pairs)


def write_avro(path, edges, id_type="long", **options):
    """Write edges with fastavro, so that the reader is not tested against its own writer."""
    fields = [{"name": name, "type": id_type} for name in ("src", "dst")]
    records = ({"src": u, "dst": v} for u, v in edges)
    return write_records(path, fields, records, **options)


def write_records(path, fields, records, **options):
    with open(path, "wb") as file:
        schema = {"type": "record", "name": "Event", "fields": fields}
        fastavro.writer(file, schema, records, **options)
    return str(path)
