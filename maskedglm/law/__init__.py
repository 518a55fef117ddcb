"""
The law of greatest entropy with a release's sums, held as weighted points.

    inputs ─▶ marginals ─▶ blocks (T) ─▶ targets (t, V, ρ) ─▶ grid or chain ─▶ Population

docs/methods.md gives the theory, and calls the law the fitted distribution.
"""
