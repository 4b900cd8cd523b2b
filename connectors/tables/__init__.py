"""Typed columns: Parquet, data in memory, and the types that ids may have."""
