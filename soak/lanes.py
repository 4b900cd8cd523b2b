"""Several stacks at once, since a trial mostly waits."""

import os
import resource
import time
from collections import Counter
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from soak.commands import Broken
from soak.faults import Fault, Missed
from soak.forking import FORKS
from soak.problems import Problem, make_problems
from soak.services import BUCKET, Stack
from soak.trials import Plan, Trials
from soak.tripwire import Tripwire
from soak.warming import warm_up

_COLUMNS = ("finished", "rerun", "broken")


class Outcome(NamedTuple):
    fault: Fault
    is_weighted: bool
    column: str
    reruns: int


def soak(faults: int, seed: int, lanes: int, has_namespaces: bool, folder: Path) -> bool:
    """Print each trial and the counts, and tell whether every promise was kept."""
    started = time.monotonic()
    problems = make_problems(folder / "edges", seed)
    warm_up(problems, folder)
    sent = FORKS.SimpleQueue()

    def work(lane: int) -> None:
        quota = len(range(lane, faults, lanes))
        outcomes: list[Outcome] = []
        try:
            _fill(outcomes, quota, f"{seed}.{lane}", problems, has_namespaces, folder / str(lane))
        finally:
            sent.put(outcomes)

    processes = [FORKS.Process(target=work, args=[lane]) for lane in range(lanes)]
    for process in processes:
        process.start()
    outcomes = [outcome for _ in processes for outcome in sent.get()]
    for process in processes:
        process.join()
    _print_counts(outcomes, time.monotonic() - started)
    return len(outcomes) == faults and all(each.column != "broken" for each in outcomes)


def _fill(
    outcomes: list[Outcome],
    quota: int,
    seed: str,
    problems: list[Problem],
    has_namespaces: bool,
    folder: Path,
) -> None:
    folder.mkdir()
    with ExitStack() as exits:
        tripwire, stack = Tripwire(), Stack(folder, has_namespaces, exits)
        stack.heal()
        for path in (path for problem in problems for path in problem.folder.iterdir()):
            key = f"edges/{path.parent.name}/{path.name}"
            stack.s3.put_object(Bucket=BUCKET, Key=key, Body=path.read_bytes())
        trials = Trials(stack, tripwire)
        for number in range(2 * quota + 10):
            if len(outcomes) == quota:
                return
            plan = Plan.drawn(f"{seed}.{number}", problems, has_namespaces)
            try:
                reruns, ending = trials.make(plan)
                column = "rerun" if reruns else "finished"
            except Missed:
                continue
            except Broken as error:
                reruns, ending, column = 0, f"BROKEN: {error}", "broken"
            print(f"{seed}.{number} {plan} -> {ending}", flush=True)
            outcomes.append(Outcome(plan.fault, plan.problem.is_weighted, column, reruns))


def _print_counts(outcomes: list[Outcome], seconds: float) -> None:
    counts = Counter((each.fault, each.column) for each in outcomes)
    print(f"\n{'':20}", *(f"{column:>9}" for column in _COLUMNS))
    for fault in sorted({each.fault for each in outcomes}):
        print(f"{' '.join(fault):20}", *(f"{counts[fault, column]:9}" for column in _COLUMNS))
    totals = Counter(each.column for each in outcomes)
    print(f"{'all':20}", *(f"{totals[column]:9}" for column in _COLUMNS))
    with suppress(ChildProcessError):  # The servers of killed drivers, which fall to us.
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    used = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    print(
        f"\n{len(outcomes)} faults, {sum(each.is_weighted for each in outcomes)} on weighted runs. "
        f"{sum(each.reruns > 1 for each in outcomes)} needed more than one rerun. "
        f"{seconds:.0f} s, and {sum(each.ru_utime + each.ru_stime for each in used):.0f} CPU s."
    )
