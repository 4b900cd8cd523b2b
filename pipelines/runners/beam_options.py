"""Beam's pipeline options, parsed once in a process instead of fifty times in each pipeline."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from fewpass.pipelines.runners.beam_import import PipelineOptions


@lru_cache(maxsize=256)
def _parsed(kind: Any, flags: tuple[str, ...]) -> Any:
    return kind(list(flags))._visible_options


class CachedOptions(PipelineOptions):  # type: ignore[misc]
    """For a runner that sends its options to no other process.

    Beam's class builds a new argument parser for each view, and for each list of all options.
    """

    def __init__(self, flags: Sequence[str] = ()) -> None:
        self._flags = [*flags, "--no_pipeline_type_check"]  # Our elements have no type hints.
        self._all_options: dict[str, Any] = {}
        self._visible_options = _parsed(PipelineOptions, ())

    def view_as(self, cls: Any) -> Any:
        view = cls.__new__(cls)
        view._flags, view._all_options = self._flags, self._all_options
        view._visible_options = _parsed(cls, tuple(self._flags))
        # Beam also takes views of views, and would sort the names for each option that it reads.
        names = vars(view._visible_options).keys
        vars(view).update(view_as=self.view_as, _visible_option_list=names)
        for name, value in vars(view._visible_options).items():
            if name not in self._all_options:
                # Beam appends to lists such as `experiments`, so each pipeline needs its own.
                self._all_options[name] = value.copy() if isinstance(value, list) else value
        return view

    def get_all_options(self, *arguments: Any, **keywords: Any) -> Any:
        # `Pipeline.run` asks only for the warnings about unknown flags, and drops the answer.
        if keywords.get("display_warnings"):
            return {}
        return super().get_all_options(*arguments, **keywords)
