"""One run of a job: as little work as gives the right result for a date."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import date
from enum import StrEnum
from functools import partial
from typing import Any

from fewpass.connectors.edges.edge_source import EdgeSource
from fewpass.connectors.edges.opening import open_source
from fewpass.connectors.storage.backend import changed
from fewpass.connectors.storage.files import StoredFile
from fewpass.connectors.writing.destinations import Destinations
from fewpass.core.options import MatchOptions
from fewpass.errors import FewpassError
from fewpass.pipelines.driver.observer import Observer
from fewpass.pipelines.driver.plan import checked_settings, identity_of
from fewpass.pipelines.jobs.carry_over import EarlierResult, carry_over, describe_ids
from fewpass.pipelines.jobs.exclusion import hold_folder, key_of
from fewpass.pipelines.jobs.job_file import PLACEHOLDER, Job, days_before
from fewpass.pipelines.jobs.output_folder import (
    MATCHING,
    Basis,
    OutputFolder,
    SavedResult,
    Untrusted,
)
from fewpass.pipelines.runner_executor import open_executor
from fewpass.result import Result
from fewpass.state.connection import shared_url
from fewpass.state.embedded import open_server
from fewpass.state.run_listing import open_records

#: How far back an earlier date's result is looked for: enough for a monthly schedule.
LOOK_BACK_DAYS = 31

logger = logging.getLogger(__name__)


class Method(StrEnum):
    """How a run came by its result."""

    UNCHANGED = "unchanged"
    CARRIED_OVER = "carried_over"
    WARM_STARTED = "warm_started"
    COMPUTED = "computed"


@dataclass(frozen=True)
class Finished:
    """What a run did, and the report that is now in its folder."""

    method: Method
    report: dict[str, Any]


def run_job(job: Job, day: date, observer: Observer) -> Finished:
    """Bring the output folder for `day` up to date with the input."""
    folder, copies, options = job.folder(day), job.copies_on(day), job.options_on(day)
    folder.check()
    copies.check()
    with hold_folder(folder.path, job.options.redis) as confirm_hold:
        files, decisive = tuple(job.list_input(day)), job.decisive_options(day)
        present = _usable_result(folder, decisive)
        if present is not None and present.basis.inputs == files:
            if any(vars(copies).values()):
                _write(
                    copies, EarlierResult(present, options, None).result(present.report), options
                )
            return Finished(Method.UNCHANGED, present.report)

        earlier = present or _result_of_earlier_date(job, day, decisive)
        paths = {file.path for file in files}
        if earlier is not None and paths.isdisjoint(file.path for file in earlier.basis.inputs):
            earlier = None
        with _solve(folder, options, files, earlier, observer) as (method, result, ids):
            about = {
                "date": day.isoformat(),
                "method": method,
                "started_from": earlier.folder if earlier and method != Method.COMPUTED else None,
            }
            result = replace(result, report={**result.report, "job": about})
            if job.decisive_options(day) != decisive:
                raise changed(" or ".join(map(str, options.capacities)))
            _write(copies, result, options)
            basis = Basis(inputs=files, options=decisive, ids=ids)
            same = earlier.files[MATCHING] if earlier and method == Method.CARRIED_OVER else None
            folder.publish(result, day, basis, confirm_hold, same)
    return Finished(method, result.report)


def _write(copies: Destinations, result: Result, options: MatchOptions) -> None:
    """Copy the report first: writing may add a note on escaped ids, untrue of the folder."""
    copies.write(replace(result, report=dict(result.report)), no_escape=options.no_escape)


@contextmanager
def _unless_untrusted(folder: str) -> Iterator[None]:
    try:
        yield
    except Untrusted as reason:
        logger.warning("Not using the result in %s: %s.", folder, reason)


def _usable_result(folder: OutputFolder, decisive: dict[str, Any]) -> SavedResult | None:
    """The folder's result, if it is intact and was made with these options."""
    with _unless_untrusted(folder.path):
        saved = folder.saved_result()
        if saved is not None and saved.basis.options == decisive:
            return saved
    return None


def _result_of_earlier_date(job: Job, day: date, decisive: dict[str, Any]) -> SavedResult | None:
    days = days_before(day, LOOK_BACK_DAYS) if PLACEHOLDER in job.output else []
    return next(filter(None, (_usable_result(job.folder(each), decisive) for each in days)), None)


def _have_same_ends(these: dict[str, Any], those: dict[str, Any]) -> bool:
    return all(these[key] == those[key] for key in ("bipartite", "types"))


@contextmanager
def _solve(
    folder: OutputFolder,
    options: MatchOptions,
    files: Sequence[StoredFile],
    earlier: SavedResult | None,
    observer: Observer,
) -> Iterator[tuple[Method, Result, dict[str, Any]]]:
    """The method, the result and `describe_ids`. A run stays resumable until the block ends."""
    carried = None
    if earlier is not None:
        with _unless_untrusted(earlier.folder):
            carried = carry_over(earlier, files, options)
    if earlier is not None and carried is not None:
        yield Method.CARRIED_OVER, carried, earlier.basis.ids
        return

    # Beam takes a second to import, and only this path needs it.
    from fewpass.pipelines.driver.match_run import run_match

    method = Method.COMPUTED
    check_settings = partial(checked_settings, options)
    with (
        open_executor(options) as executor,
        open_source(list(files), options, check_settings, executor=executor) as source,
    ):
        ids = describe_ids(source.reader)
        if earlier and _have_same_ends(earlier.basis.ids, ids) and options.algorithm == "certified":
            options = replace(options, warm_start=earlier.files[MATCHING].path)
            method = Method.WARM_STARTED
        if shared_url(options.redis) or options.state_dir:  # Else there is nowhere to resume from.
            options = replace(options, run_id=_run_id(folder, options, source))
        with run_match(source, options, observer, executor) as result:
            yield method, result, ids


def _run_id(folder: OutputFolder, options: MatchOptions, source: EdgeSource) -> str:
    """The id under which the same work resumes. The folder's other runs are deleted.

    They failed on other input, so nothing will resume them, and they would fill Redis for days.
    """
    mark = f"-{key_of(folder.path)}-"
    state_dir = None if shared_url(options.redis) else options.state_dir
    with open_server(options.redis, state_dir) as server, open_records(server) as records:
        run_id = records.id_for((options.run_id or "job") + mark, identity_of(options, source))
        with suppress(FewpassError):  # They expire anyway.
            for run in records.all():
                if mark in run.id and run.id != run_id:
                    records.delete(run.id, force=False)
    return run_id
