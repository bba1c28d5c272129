"""Banded quadratic programmes: the one solver behind an eSSVI step and behind the refined layer."""
