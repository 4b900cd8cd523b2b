"""Imports Beam without its side effect on the host program's logging.

Beam warns through the root logger, on import, of cloud libraries that fewpass does not use. If
that logger has no handler, Python prints the warning and installs one for good.
"""

import logging

_placeholder = logging.NullHandler()
logging.root.addHandler(_placeholder)
try:
    import apache_beam as beam
    from apache_beam.options.pipeline_options import PipelineOptions
    from apache_beam.runners.portability.fn_api_runner import FnApiRunner
finally:
    logging.root.removeHandler(_placeholder)

__all__ = ["FnApiRunner", "PipelineOptions", "beam"]
