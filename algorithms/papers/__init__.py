"""The algorithms of the five papers, one file each, under the papers' own names."""
