"""Rounds that find the most pairs."""
