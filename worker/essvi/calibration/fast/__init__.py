"""The compiled solver: damped Gauss–Newton in (ln θ, ln u, ln v), where u = ψ(1+ρ) and v = ψ(1−ρ).

A point is a flat array of three unknowns a slice. Every constraint and every prior term involves at most
two neighbouring slices, so all matrices are banded and a step costs O(options + slices).
"""
