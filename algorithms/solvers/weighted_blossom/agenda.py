"""What the search must look at next: a queue for the present, and a heap for the near future.

The queue is first in, first out. Among ties that makes trees grow breadth first, and so meet while
they are small. Most later events are overtaken before their time comes, so those beyond a horizon
are only noted, and the heap stays small enough for the processor's cache.
"""

import numpy as np

from fewpass.core.compiling import NONE, Array, kernel

# Rows of `agenda`.
DUE = 0  # By item: a time later than the present, QUEUED or NEVER.
QUEUE = 1  # A ring of the items that are QUEUED.
HEAP_TIME = 2  # This row and the next: all that is due by the horizon, and entries that are stale.
HEAP_ITEM = 3
COUNTERS = 4

# Columns of the row COUNTERS.
NOW = 0
HORIZON = 1
HEAD = 2
TAIL = 3
HEAP_SIZE = 4
HEAP_ROOM = 5  # A heap that would outgrow this is given up until the next refill.

QUEUED = -1
NEVER = 1 << 62
ARITY = 4


def _batch(items: int) -> int:
    """How many items a refill takes: enough to pay for reading all of them."""
    return items // 64 + 8


def empty_agenda(items: int) -> Array:
    """An agenda at time 0, for the numbers below `items`."""
    agenda = np.zeros((COUNTERS + 1, 2 * _batch(items) + items), np.int64)
    agenda[DUE] = NEVER
    return agenda


def refill(agenda: Array) -> None:
    """Once the queue is empty, move the horizon and build the heap anew."""
    items = np.flatnonzero(agenda[DUE] != NEVER)
    times, batch = agenda[DUE, items], _batch(agenda.shape[1])
    horizon = np.partition(times, batch)[batch] if len(times) > batch else NEVER
    near = np.flatnonzero(times <= horizon)
    near = near[np.argsort(times[near], kind="stable")]
    agenda[HEAP_TIME, : len(near)], agenda[HEAP_ITEM, : len(near)] = times[near], items[near]
    agenda[COUNTERS, HORIZON], agenda[COUNTERS, HEAP_SIZE] = horizon, len(near)
    agenda[COUNTERS, HEAP_ROOM] = min(len(near) + 2 * batch, agenda.shape[1])


@kernel
def _after(agenda: Array, position: int) -> int:
    return position + 1 if position + 1 < agenda.shape[1] else 0


@kernel
def enqueue(agenda: Array, item: int) -> None:
    """Have an item looked at before time goes on."""
    if agenda[DUE, item] != QUEUED:
        agenda[DUE, item] = QUEUED
        agenda[QUEUE, agenda[COUNTERS, TAIL]] = item
        agenda[COUNTERS, TAIL] = _after(agenda, agenda[COUNTERS, TAIL])


@kernel
def schedule(agenda: Array, item: int, time: int) -> None:
    """Have an item looked at by a time, which must be later than the present."""
    if time >= agenda[DUE, item]:
        return
    agenda[DUE, item] = time
    if time > agenda[COUNTERS, HORIZON]:
        return
    place = agenda[COUNTERS, HEAP_SIZE]
    if place == agenda[COUNTERS, HEAP_ROOM]:
        agenda[COUNTERS, HEAP_SIZE] = agenda[COUNTERS, HORIZON] = 0
        return
    agenda[COUNTERS, HEAP_SIZE] += 1
    while place > 0 and agenda[HEAP_TIME, (place - 1) // ARITY] > time:
        above = (place - 1) // ARITY
        agenda[HEAP_TIME, place] = agenda[HEAP_TIME, above]
        agenda[HEAP_ITEM, place] = agenda[HEAP_ITEM, above]
        place = above
    agenda[HEAP_TIME, place], agenda[HEAP_ITEM, place] = time, item


@kernel
def _remove_earliest(agenda: Array) -> None:
    last = agenda[COUNTERS, HEAP_SIZE] = agenda[COUNTERS, HEAP_SIZE] - 1
    place = 0
    while place != last:
        below, earliest = last, agenda[HEAP_TIME, last]
        for child in range(ARITY * place + 1, min(ARITY * place + 1 + ARITY, last)):
            below = child if agenda[HEAP_TIME, child] < earliest else below
            earliest = min(earliest, agenda[HEAP_TIME, child])
        agenda[HEAP_TIME, place], agenda[HEAP_ITEM, place] = earliest, agenda[HEAP_ITEM, below]
        place = below


@kernel
def take(agenda: Array) -> int:
    """Remove the next item, and move the present to its time. NONE if it takes a refill."""
    head = agenda[COUNTERS, HEAD]
    while agenda[COUNTERS, HEAP_SIZE] > 0 and (
        head == agenda[COUNTERS, TAIL] or agenda[HEAP_TIME, 0] == agenda[COUNTERS, NOW]
    ):
        agenda[COUNTERS, NOW] = agenda[HEAP_TIME, 0]
        if agenda[DUE, agenda[HEAP_ITEM, 0]] == agenda[COUNTERS, NOW]:
            enqueue(agenda, agenda[HEAP_ITEM, 0])
        _remove_earliest(agenda)
    if head == agenda[COUNTERS, TAIL]:
        return NONE
    item: int = agenda[QUEUE, head]
    agenda[COUNTERS, HEAD] = _after(agenda, head)
    agenda[DUE, item] = NEVER
    return item


@kernel
def upcoming(agenda: Array, distance: int) -> int:
    """A guess at the item that far ahead, for prefetching."""
    position = agenda[COUNTERS, HEAD] + distance
    is_queued = position < agenda[COUNTERS, TAIL]
    return int(agenda[QUEUE, position] if is_queued else agenda[HEAP_ITEM, 0])
