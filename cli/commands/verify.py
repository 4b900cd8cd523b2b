"""`fewpass verify`."""

import json
from collections.abc import Iterator
from typing import Annotated, Any

import typer
from typer import Option

from fewpass.cli import flags
from fewpass.cli.wording import closeness, closeness_of_total, counted
from fewpass.core.objective import Objective
from fewpass.core.options import ReadOptions
from fewpass.verdict import Verdict

#: What `--json` prints.
_FIELDS = (
    "valid",
    "optimal",
    "objective",
    "matching_size",
    "upper_bound",
    "total",
    "total_bound",
    "problems",
    "warnings",
)


@flags.of(ReadOptions)
def verify(
    inputs: flags.Inputs,
    matching: Annotated[str, Option(metavar="FILE", help="The matching to check.")],
    certificate: Annotated[
        str | None, Option(metavar="FILE", help="The proof of an upper bound to check.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print the verdict as JSON.")] = False,
    **options: Any,
) -> None:
    """Check a matching and its certificate in one read of the input. Exits with 1 if wrong.

    Give the flags with which `match` read the input and defined the problem.

    \b
    Examples:
      fewpass verify edges.avro --matching pairs.csv --certificate proof.csv
      fewpass verify logs/ --bipartite --src rider --dst driver --matching pairs.parquet
      fewpass verify offers.csv --bipartite --cost km --matching pairs.csv --certificate proof.csv
    """
    from fewpass import api

    verdict = api.verify(inputs, matching, certificate, **options)
    fields = {name: getattr(verdict, name) for name in _FIELDS}
    typer.echo(json.dumps(fields, indent=2) if as_json else "\n".join(_sentences(verdict)))
    if not verdict.valid:
        raise typer.Exit(1)


def _sentences(verdict: Verdict) -> Iterator[str]:
    if not verdict.valid:
        yield from ("Not valid.", *verdict.problems)
        return
    objective, size = Objective(verdict.objective), verdict.matching_size
    yield f"The matching of {counted(size, 'pair')} is valid."
    # Beside a total that is not proven, a proven number of pairs would read like its proof.
    is_about_pairs = objective is Objective.PAIRS or size != verdict.upper_bound
    if verdict.upper_bound is not None and objective.wants_most_pairs and is_about_pairs:
        yield closeness(size, verdict.upper_bound)
    if objective is not Objective.PAIRS and verdict.total is not None:
        total, bound = verdict.total, verdict.total_bound
        yield closeness_of_total(objective, total, bound, optimal=verdict.optimal)
