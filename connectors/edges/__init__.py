"""From what the user points at to a source of edges that can be read many times."""
