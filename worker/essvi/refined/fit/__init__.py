"""Fitting the refined layer."""
