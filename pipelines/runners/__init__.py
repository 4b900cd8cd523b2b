"""Where pipelines run: in this process, on Dask, or on another of Beam's runners."""
