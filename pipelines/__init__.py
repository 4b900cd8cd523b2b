"""Beam pipelines, their runners, and the driver that repeats them."""
