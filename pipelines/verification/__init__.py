"""Checking a result against the input, with no logic of the algorithms."""
