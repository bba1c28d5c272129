"""Forwards, discount factors and dividends, from parity and from what is given."""
