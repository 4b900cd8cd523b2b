"""The default algorithm: the maximum matching, with a proof, in a few passes."""
