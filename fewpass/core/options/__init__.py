"""Every option, declared once. Keywords, flags and the keys of job files all derive from these."""

from fewpass.core.options.computing import MatchOptions
from fewpass.core.options.reading import ReadOptions
from fewpass.core.options.writing import OutputOptions

__all__ = ["MatchOptions", "OutputOptions", "ReadOptions"]
