"""Reading the sources and writing the input topic."""
