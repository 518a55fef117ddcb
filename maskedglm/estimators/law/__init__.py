"""
The law of greatest entropy with a release's sums, held as weighted points. docs/methods.md gives the theory.

    inputs ─▶ marginals ─▶ blocks (T) ─▶ targets (t, V, ρ) ─▶ fit (on a grid, or by sampling) ─▶ Law
"""
