"""Pricing from a refined block, with no solver."""
