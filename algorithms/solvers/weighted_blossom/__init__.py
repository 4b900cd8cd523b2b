"""The heaviest matching of a general graph, with prices for vertices and odd sets."""
