"""Where pipelines run: in this process, on Dask, on Spark, or on another of Beam's runners."""
