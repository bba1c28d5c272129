"""Redis as a view of the results topic."""
