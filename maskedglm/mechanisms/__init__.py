"""The ways of adding noise. Each gives a `Measurement`."""
