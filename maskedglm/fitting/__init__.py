"""A model as columns of a release, and the two backends that fit it."""
