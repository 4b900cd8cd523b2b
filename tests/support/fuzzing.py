"""Feeds damaged files to the text parsers: `python -m tests.support.fuzzing FIRST_SEED COUNT`.

Any outcome but edges or an InputError is a fault. Set NUMBA_BOUNDSCHECK=1 and a NUMBA_CACHE_DIR.
"""

import bz2
import gzip
import logging
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

from fewpass import InputError
from fewpass.connectors.edges.read_once import Remarks
from fewpass.connectors.storage.files import find
from fewpass.connectors.text import lines
from fewpass.connectors.text.format_detection import open_text, settle
from fewpass.core.options import ReadOptions

SAMPLES = [
    ("a.csv", 'Title,,\nid,src,dst\n1,"a ""b""",é\n2,"c\nd",#e\n#f,g,h\n'),
    ("a.csv", "sep=;\n1;2;0,5\n2;3;1,5\n3;4;2\n#4;5;6\n"),
    ("a.tsv", 'who\twhom\nr1\t"d 1"\nr2\t"d2\n'),
    ("a", "# Nodes: 3 Edges: 2\n# FromNodeId ToNodeId\n1 2\r\n-3\t9223372036854775807\r\n"),
    ("a", "% bip unweighted\n% 2 2 2\n1 1 1\n2 1 1\n"),
    ("a", "1 2 3\n2 3 4\n3 1 5\n4 1\n"),
    ("a.mtx", "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 .5\n3 3 1\n"),
    ("a.graph", "3 2 11 1\n1 2 5\n1 1 5 3 5\n1 2 5\n"),
    ("a.col", "c x\np edge 3 2\ne 1 2\ne 2 3\n"),
    ("a.jsonl", '{"e":{"u":1,"v":"a"},"w":[1]}\n{"e":{"u":2,"v":"\\u00e9"}}\n{"e":null}\n'),
    ("a.jsonl", '{"a":1,"b":2}\n{"a":2,"b":3}\n'),
    ("a.jsonl", '[1,"a"]\n[2,"b"]\n'),
]
SPLINTERS = [
    *(bytes([byte]) for byte in b'",;\t \r\n\n#%-+09{}[]:\\.\0\x1a\x0b\xef\xff'),
    *(b"\xef\xbb\xbf", b"\xef\xbb", b'""', b"null", b"9" * 19, b"9" * 5000, b"1e999", b"\\ud800"),
]
OPTIONS = {
    "skip_bad_records": [True, True],
    "header": [True, False],
    "delimiter": [",", "tab", "space", "#", "1"],
    "encoding": ["cp1252", "utf-16", "shift_jis"],
    "format": ["csv", "edgelist", "jsonl", "mtx", "metis", "dimacs"],
}


def damage(content, dice):
    for _ in range(dice.randrange(1, 6)):
        start = dice.randrange(len(content) + 1)
        end = start + dice.choice([0, 0, 1, 2, 10, 1000])
        insert = dice.choice([b"", dice.choice(SPLINTERS), content[dice.randrange(40) :][:20]])
        content = content[:start] + insert + content[end:]
    return content


def try_one(seed, folder):
    dice = random.Random(seed)
    name, text = dice.choice(SAMPLES)
    content = damage(text.encode(dice.choice(["utf-8"] * 9 + ["utf-16"])), dice)
    if dice.random() < 0.05:
        content = damage(
            dice.choice([gzip.compress(content, mtime=0), bz2.compress(content)]), dice
        )
    chosen = {name: dice.choice(values) for name, values in OPTIONS.items() if dice.random() < 0.15}
    if dice.random() < 0.15:
        chosen.update(src=dice.choice([1, 3, "src"]), dst=2)
    options, lines.PIECE_BYTES = ReadOptions(**chosen), dice.choice([7, 40, 1 << 20])
    (folder / name).write_bytes(content)
    stored = find(str(folder / name))
    try:
        (feed,) = settle([(stored, open_text(stored, options))], options)
        for batch in feed.batches(dice.random() < 0.5, Remarks()):
            assert len(batch.ends[0]) == len(batch.ends[1])
    except InputError:
        return "refused"
    except Exception as error:
        error.add_note(f"Seed {seed}: {name} with {chosen} holds {content[:300]}")
        raise
    return "read"


if __name__ == "__main__":
    logging.disable()
    first, count = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as path:
        outcomes = Counter(try_one(seed, Path(path)) for seed in range(first, first + count))
    print(dict(outcomes))
    assert min(outcomes["read"], outcomes["refused"]) > count / 10
