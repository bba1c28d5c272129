"""The mathematics: arrays in, arrays out, in NumPy and SciPy alone."""
