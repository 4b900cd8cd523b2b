"""Prints the seconds that it takes only to iterate over a file's records."""

import sys
import time

import fastavro

with open(sys.argv[1], "rb") as file:
    started = time.perf_counter()
    for _ in fastavro.reader(file):
        pass
    print(time.perf_counter() - started)
