"""Noise added once, to the sums of products of every row. docs/privacy.md gives the argument."""
