"""What the search must look at next: a queue for the present, and a heap for later times.

The queue is first in, first out. Among ties that makes trees grow breadth first, and so meet
while they are small.
"""

import numpy as np

from fewpass.core.compiling import NONE, Array, kernel

# Rows of `agenda`. An item is in the heap, in the queue or in neither, and never twice.
HEAP_TIME = 0  # By place in the heap. All are later than the present.
HEAP_ITEM = 1
PLACE = 2  # By item: its place in the heap, QUEUED or NONE.
QUEUE = 3  # A ring.
COUNTERS = 4
ROWS = 5

# Columns of the row COUNTERS.
NOW = 0
HEAP_SIZE = 1
HEAD = 2
TAIL = 3

QUEUED = -2
NEVER = 1 << 62
ARITY = 4


def empty_agenda(items: int) -> Array:
    """An agenda at time 0, for items numbered below `items`."""
    agenda = np.zeros((ROWS, items + TAIL + 1), np.int64)
    agenda[PLACE] = NONE
    return agenda


@kernel
def _put(agenda: Array, place: int, item: int, time: int) -> None:
    agenda[HEAP_TIME, place], agenda[HEAP_ITEM, place] = time, item
    agenda[PLACE, item] = place


@kernel
def _sift(agenda: Array, place: int, item: int, time: int) -> None:
    """Put an item into a hole of the heap, moving the hole up or down as its time requires."""
    while place > 0 and agenda[HEAP_TIME, (place - 1) // ARITY] > time:
        above = (place - 1) // ARITY
        _put(agenda, place, agenda[HEAP_ITEM, above], agenda[HEAP_TIME, above])
        place = above
    while True:
        first = ARITY * place + 1
        below, earliest = place, time
        for child in range(first, min(first + ARITY, agenda[COUNTERS, HEAP_SIZE])):
            if agenda[HEAP_TIME, child] < earliest:
                below, earliest = child, agenda[HEAP_TIME, child]
        if below == place:
            break
        _put(agenda, place, agenda[HEAP_ITEM, below], earliest)
        place = below
    _put(agenda, place, item, time)


@kernel
def _after(agenda: Array, position: int) -> int:
    return position + 1 if position + 1 < agenda.shape[1] else 0


@kernel
def enqueue(agenda: Array, item: int) -> None:
    """Have an item looked at before time goes on."""
    place = agenda[PLACE, item]
    if place == QUEUED:
        return
    if place != NONE:
        last = agenda[COUNTERS, HEAP_SIZE] = agenda[COUNTERS, HEAP_SIZE] - 1
        if place != last:
            _sift(agenda, place, agenda[HEAP_ITEM, last], agenda[HEAP_TIME, last])
    agenda[PLACE, item] = QUEUED
    agenda[QUEUE, agenda[COUNTERS, TAIL]] = item
    agenda[COUNTERS, TAIL] = _after(agenda, agenda[COUNTERS, TAIL])


@kernel
def schedule(agenda: Array, item: int, time: int) -> None:
    """Have an item looked at by a time, which must be later than the present."""
    place = agenda[PLACE, item]
    if place == NONE:
        agenda[COUNTERS, HEAP_SIZE] += 1
        _sift(agenda, agenda[COUNTERS, HEAP_SIZE] - 1, item, time)
    elif place != QUEUED and time < agenda[HEAP_TIME, place]:
        _sift(agenda, place, item, time)


@kernel
def take(agenda: Array) -> int:
    """Remove the next item, and move the present to its time. NONE if no item is left."""
    head = agenda[COUNTERS, HEAD]
    if head == agenda[COUNTERS, TAIL]:
        if agenda[COUNTERS, HEAP_SIZE] == 0:
            return NONE
        now = agenda[COUNTERS, NOW] = agenda[HEAP_TIME, 0]
        while agenda[COUNTERS, HEAP_SIZE] > 0 and agenda[HEAP_TIME, 0] == now:
            enqueue(agenda, agenda[HEAP_ITEM, 0])
    item: int = agenda[QUEUE, head]
    agenda[COUNTERS, HEAD] = _after(agenda, head)
    agenda[PLACE, item] = NONE
    return item
